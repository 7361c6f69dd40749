import csv
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from instrec.data import (
    Clip,
    CombinedDataModule,
    FolderDataModule,
    InputSpec,
    IRMASDataModule,
    MixturesDataModule,
    OpenMICDataModule,
)
from instrec.errors import InstrecError
from instrec.inference.windows import Windowing
from instrec.labels.clip import SPLITS
from instrec.labels.joining import among


@pytest.fixture(scope="module")
def irmas(tmp_path_factory, write_tone):
    """Six recordings each of cello and acoustic guitar, and one test clip."""
    root = tmp_path_factory.mktemp("irmas")
    for index, code in enumerate(["cel", "gac"] * 6):
        name = f"IRMAS-TrainingData/{code}/[{code}][cla]{index:04}__1.wav"
        write_tone(root / name, 300 + index)
    write_tone(root / "IRMAS-TestingData-Part1/a.wav", 320).with_suffix(".txt").write_text("cel")
    return root


@pytest.fixture(scope="module")
def band(tmp_path_factory, write_tone):
    """Fully labelled, with groups that are named like IRMAS's."""
    root, rows = tmp_path_factory.mktemp("band"), ["path,labels,group"]
    for index, labels in enumerate(["Drums;guitar", "drums;cel", "drums"] * 4):
        rows.append(f"{write_tone(root / f'{index}.wav', 500 + index).name},{labels},{index:04}")
    (root / "labels.csv").write_text("\n".join(rows))
    return root


def said(data, clip):
    known = data.class_names if clip.known is None else clip.known
    return {name: name in clip.labels for name in known}


def paths(data, split):
    return [clip.path for clip in data.recordings(split)]


def test_a_clip_says_only_what_its_dataset_knows(irmas, band):
    data = CombinedDataModule(datasets=[IRMASDataModule(root=irmas), FolderDataModule(root=band)])
    assert data.class_names == ("acoustic_guitar", "cello", "drums", "guitar")
    says = {clip.path.stem: said(data, clip) for clip in data.clips}
    assert says["[cel][cla]0000__1"] == {"cello": True}
    assert says["[gac][cla]0001__1"] == {"acoustic_guitar": True, "guitar": True}
    assert says["a"] == {"cello": True, "acoustic_guitar": False}
    assert says["0"] == {"drums": True, "guitar": True, "cello": False}
    assert says["2"] == {"drums": True, "guitar": False, "cello": False, "acoustic_guitar": False}
    assert not data.is_single_label("train")


def test_predominant_labels_among_themselves_stay_single_label(irmas):
    folder = FolderDataModule(root=irmas / "IRMAS-TrainingData")
    data = CombinedDataModule(datasets=[IRMASDataModule(root=irmas), folder])
    assert {clip.known for clip in data.clips} == {None}


NAMES = ["guitar", "acoustic_guitar", "electric_guitar", "drums", "cello"]


@given(*[st.frozensets(st.sampled_from(NAMES))] * 3, st.booleans())
def test_joining_never_says_what_is_untrue(playing, labelled, unknown, predominant):
    playing -= {"guitar"}
    playing |= {"guitar"} if any("guitar" in name for name in playing) else set()
    labels, known = playing & labelled - unknown, labelled - unknown if unknown else None
    if predominant:
        labels, known = frozenset(sorted(labels)[:1]), None
    clip = Clip(Path(), labels, known=known, predominant=predominant)
    joined = among(clip, labelled, frozenset(NAMES), beside_fuller=True)
    assert joined.labels >= labels
    assert joined.labels == playing & (set(NAMES) if joined.known is None else joined.known)


@pytest.mark.parametrize("options", [{}, {"seed": 1}, {"folds": 3, "fold": 1}])
def test_each_dataset_keeps_the_split_that_it_has_alone(irmas, band, options):
    def datasets(**more):
        return [
            IRMASDataModule(root=irmas, **more),
            FolderDataModule(root=band, val_fraction=0.3, **more),
        ]

    data = CombinedDataModule(datasets=datasets(), **options)
    for split in SPLITS:
        assert paths(data, split) == [p for d in datasets(**options) for p in paths(d, split)]
    assert data.test_on_all_but([]) == 0 and len(paths(data, "test")) == 1 + 12


def test_a_recording_that_one_dataset_tests_does_not_train_in_another(irmas, tmp_path, write_tone):
    shutil.copy(irmas / "IRMAS-TestingData-Part1/a.wav", tmp_path / "copy.wav")
    write_tone(tmp_path / "later.wav", 700), write_tone(tmp_path / "other.wav", 800)
    (tmp_path / "labels.csv").write_text(
        "path,labels,group\ncopy.wav,cello,song\nlater.wav,cello,song\nother.wav,cello,\n"
    )
    mine = FolderDataModule(root=tmp_path, val_fraction=0, test_fraction=0)
    data = CombinedDataModule(datasets=[mine, IRMASDataModule(root=irmas)])
    assert [path.name for path in paths(data, "train") if path.parent == tmp_path] == ["other.wav"]


def test_each_dataset_computes_its_own_audio(clips, band):
    class Silent(FolderDataModule):
        def compute(self, clip, input_spec):
            return 0 * super().compute(clip, input_spec)

    data = CombinedDataModule(datasets=[Silent(root=band), FolderDataModule(root=clips)])
    data.input_spec = InputSpec(8000, Windowing(0.25))
    loud = {(each.clip.path.parent == band, each.load().any()) for each in data.stored("test")}
    assert loud == {(True, False), (False, True)}


def test_a_run_scores_with_the_unknown_labels(train, irmas, openmic, monkeypatch):
    monkeypatch.chdir(irmas.parent)
    data = ["--data=combined.yaml", "--data.datasets+=IRMASDataModule"]
    data += ["--data.datasets.root", irmas.name, "--data.datasets+=OpenMICDataModule"]
    run = train("--config=timbre_fc.yaml", data=[*data, "--data.datasets.root", openmic])
    assert f"root: {irmas}\n" in (run / "config.yaml").read_text()
    with (run / "val_predictions.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    names = ("acoustic_guitar", "cello", "clarinet", "flute")
    known = {("IRMAS-" in row["path"], sum(bool(row[f"true/{n}"]) for n in names)) for row in rows}
    assert known == {(True, 1), (False, 2)}


def test_extra_clips_from_irmas_say_nothing_of_drums(irmas, band):
    data = FolderDataModule(root=band, extra_train=str(irmas / "IRMAS-TrainingData"))
    says = [said(data, clip) for clip in data.recordings("train") if irmas in clip.path.parents]
    assert says == [{"cello": True}] * 6 + [{"guitar": True}] * 6


def test_an_extra_folder_knows_its_own_classes_and_single_labels_stay_so(
    clips, tmp_path, write_tone
):
    write_tone(tmp_path / "cello/a.wav", 410), write_tone(tmp_path / "flute/a.wav", 420)
    data = FolderDataModule(root=clips, extra_train=str(tmp_path))
    assert said(data, data.recordings("train")[-1]) == {"cello": False, "flute": True}
    assert data.is_single_label("train")


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        ([], "Name each dataset"),
        ([OpenMICDataModule()], "OpenMICDataModule: .* --data.datasets.root DIR"),
        ([FolderDataModule(folds=3)], "Set it as --data.folds"),
        ([MixturesDataModule()], "cannot be combined"),
    ],
)
def test_a_wrong_list_is_explained(datasets, message):
    with pytest.raises(InstrecError, match=message):
        CombinedDataModule(datasets=datasets).recordings()


def test_an_incomplete_public_dataset_is_named_with_both_counts(irmas, capsys):
    IRMASDataModule(root=irmas).recordings("test")
    assert "incomplete: it has 13 of the dataset's 9,579 clips" in capsys.readouterr().err
