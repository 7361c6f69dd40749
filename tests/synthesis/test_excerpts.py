import runpy
from pathlib import Path

import numpy as np
import pytest
import soundfile

from instrec.data import FolderDataModule
from instrec.errors import InstrecError

SCRIPT = Path(__file__).parents[2] / "scripts" / "make_excerpts.py"
RATE = 22050
# Every instrument of every library is a tone of its own, so a spectrum shows who plays.
NAMES = ("cello", "piano", "violin")
HZ = {
    (split, name): 200 * 1.5 ** (3 * row + column)
    for row, split in enumerate(("train", "val"))
    for column, name in enumerate(NAMES)
}


def test_the_label_is_the_loudest_instrument_and_libraries_stay_in_their_split(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("instrec.synthesis.effects._VARIANTS", 2)
    monkeypatch.setattr("instrec.instruments.IRMAS_CODES", dict(enumerate(NAMES)))
    main, times = runpy.run_path(str(SCRIPT))["main"], np.arange(4 * RATE) / RATE
    files = {f"sources/stems/{split}/{name}/take.wav": hz for (split, name), hz in HZ.items()}
    files |= {"real/b.wav": 110, "sources/notes/train/bass_guitar/E1.wav": 41}
    for name, hz in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(tmp_path / name, 0.5 * np.sin(2 * np.pi * hz * times), RATE)
    bright = 0.3 * np.sin(2 * np.pi * np.outer([100, 15000], np.arange(48000) / 48000)).sum(axis=0)
    soundfile.write(tmp_path / "real/a.wav", bright, 48000)
    (tmp_path / "real/labels.csv").write_text("path,labels\na.wav,cello;oboe;piano\nb.wav,drums\n")

    def make(output, held_out="val"):
        folders = [str(tmp_path / name) for name in ("sources", "real", output)]
        main([*folders, "--train", "8", "--val", "3", "--held-out", held_out])
        return FolderDataModule(root=tmp_path / output).list_clips()

    test, *clips = make("first")
    assert (test.path.name, test.labels, test.split) == ("0000_a.wav", {"cello", "piano"}, "test")
    # A test clip has the training excerpts' bandwidth: its 15 kHz is gone, and has left no alias.
    samples, rate = soundfile.read(test.path)
    power = np.abs(np.fft.rfft(samples)) ** 2
    assert (len(samples), rate) == (RATE, RATE)
    assert power[100] > 0.999 * power.sum()
    assert [clip.split for clip in clips] == ["train"] * 24 + ["val"] * 9
    accompanied = 0
    for clip in clips:
        samples, rate = soundfile.read(clip.path)
        assert (len(samples), rate) == (3 * RATE, RATE)
        power, hz = np.abs(np.fft.rfft(samples)) ** 2, np.fft.rfftfreq(len(samples), 1 / rate)
        shares = {
            key: power[abs(hz / tone - 1) < 0.05].sum() / power.sum() for key, tone in HZ.items()
        }
        (label,) = clip.labels
        assert shares.pop((clip.split, label)) > 0.65
        assert all(share < 0.002 for (split, _), share in shares.items() if split != clip.split)
        accompanied += max(shares.values()) > 0.005
    assert 5 < accompanied < len(clips)

    again = make("second")[1:]
    assert [clip.path.read_bytes() for clip in again] == [clip.path.read_bytes() for clip in clips]
    with pytest.raises(InstrecError, match="exists already"):
        make("first")
    with pytest.raises(InstrecError, match="val split has no piano, violin"):
        make("third", held_out="val/cello")
