import csv
import json

import numpy as np
import pytest

from instrec.data import FolderDataModule, InputSpec, OpenMICDataModule
from instrec.errors import InstrecError
from instrec.inference.windows import Windowing

HZ = {"cello": 200, "flute": 1000, "voice": 2000}


@pytest.fixture(scope="module")
def tones(tmp_path_factory, write_tone):
    """Each clip has a frequency of its own, and each class a length."""
    root = tmp_path_factory.mktemp("tones")
    for name, hz in HZ.items():
        for index in range(6):
            write_tone(
                root / name / f"{hz + 40 * index}.wav", hz + 40 * index, 0.25 + (hz < 999) / 4
            )
    return root


def opened(root, **options):
    data = FolderDataModule(root=root, val_fraction=0.3, **options)
    data.input_spec = InputSpec(8000, Windowing(0.25))
    return data


def test_a_mixture_holds_validation_clips_of_its_labels_at_equal_levels(tones):
    plain, data = opened(tones), opened(tones, val_mixtures=20)
    held_out = {int(clip.path.stem): clip.path.parent.name for clip in plain.recordings("val")}
    stored = data.stored("val")
    assert len(stored) == len(held_out) + 20 and not data.is_single_label("val")
    assert {len(each.clip.labels) for each in stored[-20:]} == {2, 3}
    for each in stored[-20:]:
        spectrum = np.abs(np.fft.rfft(each.load(), 8000))[::40]
        peaks = 40 * np.flatnonzero(spectrum > 0.05 * spectrum.max())
        assert sorted(held_out[hz] for hz in peaks) == sorted(each.clip.labels)
        assert spectrum[peaks // 40] == pytest.approx(spectrum.max(), rel=0.02)
    assert data.digests("val") == plain.digests("val")
    assert all(data.splits[split] == plain.splits[split] for split in ("train", "test"))
    assert data.splits == opened(tones, val_mixtures=20).splits


def test_partly_labelled_clips_are_not_mixed(openmic):
    with pytest.raises(InstrecError, match="one label for each clip"):
        OpenMICDataModule(root=openmic, val_mixtures=5).recordings("val")


def test_fit_offers_mixtures_and_with_them_the_threshold_counts(train, tones, capsys):
    def fit(*flags):
        data = ["--data=folder.yaml", "--data.root", tones, *flags]
        run = train(
            "--config=timbre_fc.yaml", "--model.decision={threshold: 0, top: null}", data=data
        )
        return run, json.loads((run / "metrics.json").read_text()), capsys.readouterr().err

    _, plain, said = fit()
    assert "no threshold changes the validation F1" in said and "--data.val_mixtures" in said
    assert plain["val/recall_micro"] == plain["val/precision_micro"]
    run, mixed, said = fit("--data.val_mixtures=10")
    assert "no threshold" not in said
    assert mixed["val/recall_micro"] == 1 > mixed["val/precision_micro"]
    assert mixed["val/clips"] == plain["val/clips"] + 10
    with (run / "split.csv").open() as file:
        listed = [row["path"] for row in csv.DictReader(file)]
    assert sorted(listed) == sorted(map(str, tones.rglob("*.wav")))
