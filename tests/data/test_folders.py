import shutil

import numpy as np
import pytest
import torch

from instrec.data import Clip, FolderDataModule
from instrec.data.datasets import Crops
from instrec.data.input_spec import InputSpec
from instrec.errors import InstrecError
from instrec.inference.windows import Windowing

INPUT_SPEC = InputSpec(8000, Windowing(0.25))


def attached(root, **options):
    data = FolderDataModule(root=root, **options)
    data.input_spec = INPUT_SPEC
    return data


def everything(root):
    return attached(root, val_fraction=0, test_fraction=0)


def test_a_label_table(tmp_path, write_tone):
    for name in "ab":
        write_tone(tmp_path / "x" / f"{name}.wav")
    (tmp_path / "labels.csv").write_text(
        "path,labels,group,split\nx\\a.wav,French Horn; gac,g,Test\nx/b.wav,,,\n"
    )
    assert attached(tmp_path).clips == [
        Clip(tmp_path / "x/a.wav", frozenset({"french_horn", "acoustic_guitar"}), "g", "test"),
        Clip(tmp_path / "x/b.wav", frozenset()),
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b.wav,cello,", "no file 'b.wav'"),
        ("a.wav,cello,exam", "split must be"),
        ("a.wav,flute,test", "differently"),
    ],
)
def test_a_bad_row_is_named_by_its_line(tmp_path, write_tone, row, message):
    write_tone(tmp_path / "a.wav")
    (tmp_path / "labels.csv").write_text(f"path,labels,split\na.wav,cello,train\n{row}\n")
    with pytest.raises(InstrecError, match=f"line 3: .*{message}"):
        attached(tmp_path).list_clips()


def test_the_cache_decodes_once_notices_changes_and_mends_itself(tmp_path, write_tone, monkeypatch):
    reads, read = [], Clip.read
    monkeypatch.setattr(Clip, "read", lambda *args: reads.append(1) or read(*args))

    def pitch():
        [stored] = everything(tmp_path).stored("train")
        return 2 * np.abs(np.fft.rfft(stored.load())).argmax(), len(reads)

    write_tone(tmp_path / "flute/a.wav", 442)
    assert pitch() == pitch() == (442, 1)
    write_tone(tmp_path / "flute/a.wav", 884)
    assert pitch() == (884, 2)
    entry = everything(tmp_path).stored("train")[0].entry.file
    entry.write_bytes(entry.read_bytes()[:200])
    assert pitch() == (884, 3)
    assert [path.name for path in tmp_path.rglob("*")] == ["flute", "a.wav"]  # It may be read-only.


def test_one_corrupt_file_is_named_once_and_many_stop_the_run(tmp_path, clips, capsys):
    root = shutil.copytree(clips, tmp_path / "clips")
    (root / "cello/0.wav").write_text("broken")
    data = everything(root)
    assert len(data.stored("train")) == len(data.stored("train")) == 23
    assert capsys.readouterr().err.count("0.wav: not audio") == 1
    for index in range(4):
        (root / f"flute/{index}.wav").write_text("")
    with pytest.raises(InstrecError, match="5 of the 24"):
        everything(root).stored("train")


def test_pitch_shift_moves_a_tone_within_its_range(tmp_path, write_tone):
    rng = np.random.default_rng(0)
    write_tone(tmp_path / "flute/a.wav", 1000)
    input_spec = InputSpec(8000, Windowing(0.25), pitch_semitones=2)
    crops = Crops(everything(tmp_path).stored("train"), ["flute"], input_spec)
    hz = [4 * torch.fft.rfft(crops.draw(0, rng).inputs).abs().argmax().item() for _ in range(50)]
    assert 886 < min(hz) < 930 and 1080 < max(hz) < 1126


def test_extra_clips_only_train_and_copies_of_held_out_ones_are_refused(
    tmp_path, clips, write_tone
):
    extra = write_tone(tmp_path / "flute/a.wav")
    plain, data = attached(clips), attached(clips, extra_train=[str(tmp_path)])
    assert data.splits["train"][-1][0].path == extra
    assert (data.splits["val"], data.splits["test"]) == (plain.splits["val"], plain.splits["test"])
    shutil.copy(plain.splits["test"][0][0].path, extra)
    with pytest.raises(InstrecError, match="copy of the held-out"):
        attached(clips, extra_train=str(tmp_path)).stored("train")


def test_labels_in_a_foreign_code_page_are_not_misread(tmp_path, write_tone):
    write_tone(tmp_path / "a.wav")
    (tmp_path / "labels.csv").write_bytes("path,labels\na.wav,flûte\n".encode("cp1252"))
    assert attached(tmp_path).class_names == ("flûte",)
    (tmp_path / "labels.csv").write_bytes("path,labels\na.wav,флейта\n".encode("cp1251"))
    with pytest.raises(InstrecError, match="save the table as UTF-8"):
        attached(tmp_path).list_clips()
