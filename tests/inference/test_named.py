import json
import re

import numpy as np
import pytest
import soundfile
from scipy import signal

from instrec import Recognizer
from instrec.audio import find_audio, read
from instrec.data import DemoDataModule
from instrec.inference.named import model_path
from instrec.synthesis import soundfont
from instrec.synthesis.chart import Note
from instrec.synthesis.performance import Part

# A General MIDI program, and the pitch that its scale starts on.
SCALES = {"piano": (0, 60), "trumpet": (56, 62), "flute": (73, 72), "tuba": (58, 36)}


@pytest.fixture(scope="module")
def scales(general_midi):
    """Six notes in six seconds at 44.1 kHz. They guard the files and front ends, not accuracy."""
    steps = list(enumerate((0, 2, 4, 5, 7, 9)))
    programs, pitches = zip(*SCALES.values(), strict=True)
    parts = [Part([Note(at, 0.8, low + step, 0.7) for at, step in steps], True) for low in pitches]
    rows = soundfont.play(general_midi, parts, programs, False, 44100)
    return dict(zip(SCALES, rows[:, : 6 * 44100], strict=True))


def test_models_lists_the_classes_without_a_download(cli):
    status, output, _ = cli("models")
    assert status == 0 and output.startswith("music: Songs and ensembles")
    music, accurate, audioset, notes = re.split(r"\n(?:accurate|audioset|notes):", output)
    assert music.split("\n", 1)[1] == accurate.split("\n", 1)[1]
    assert "viola" in music and "bagpipes" in audioset and "contrabassoon" in notes


def test_the_default_model_is_small_and_tags_offline(cli, tmp_path):
    assert model_path("music").stat().st_size < 8_000_000
    soundfile.write(tmp_path / "hiss.wav", np.random.default_rng(0).normal(0, 0.1, 64000), 16000)
    piece = next(clip.path for clip in DemoDataModule().clips if clip.labels == {"piano"})
    status, output, _ = cli("tag", piece, tmp_path / "hiss.wav", "--format", "json")
    music, hiss = json.loads(output)
    assert status == 0 and "piano" in music["instruments"] and hiss["instruments"] == []


@pytest.mark.parametrize("kind", ["hum", "tone", "sweep"])
def test_the_default_model_takes_no_hum_or_test_signal_for_an_instrument(kind):
    time = np.arange(4 * 44100) / 44100
    samples = {
        "hum": sum(np.sin(2 * np.pi * 60 * n * time) / n for n in range(1, 6)),
        "tone": np.sin(2 * np.pi * 1000 * time),
        "sweep": signal.chirp(time, 100, 4, 2000, "logarithmic"),
    }[kind]
    hiss = np.random.default_rng(0).normal(0, 0.01, len(time))
    assert Recognizer.load("music").tag(0.1 * (samples + hiss), 44100).instruments == []


def test_the_default_model_follows_instruments_that_take_turns(scales, tmp_path):
    recognizer = Recognizer.load("music")
    for name, samples in scales.items():
        assert recognizer.tag(samples, 44100).instruments == [name]
    soundfile.write(tmp_path / "turns.ogg", np.concatenate(list(scales.values())), 44100)
    timeline = recognizer.tag(tmp_path / "turns.ogg", timeline=True).timeline
    for turn, name in enumerate(scales):
        [span] = [span for span in timeline if span.instrument == name]
        assert (span.start, span.end) == pytest.approx((6 * turn, 6 * turn + 6), abs=1.5)


def test_the_shipped_note_model_names_a_rendered_tuba_and_no_other_note_so(scales):
    recognizer = Recognizer.load("notes")
    for name, samples in scales.items():
        answers = [recognizer.tag(note, 44100).instruments for note in np.split(samples, 6)]
        assert answers.count(["tuba"]) == (6 if name == "tuba" else 0)


@pytest.mark.parametrize(
    ("name", "playing", "absent"),
    [
        ("folk_song", {"voice", "drums"}, {"trumpet", "violin", "flute"}),
        ("jazz_combo", {"drums", "double_bass"}, {"voice", "violin"}),
        ("string_orchestra", {"violin", "cello"}, {"voice", "drums", "electric_guitar"}),
        ("trumpet", {"trumpet"}, {"voice", "drums", "piano"}),
    ],
)
def test_the_default_model_on_whole_recordings(shared, name, playing, absent):
    recognizer, path = Recognizer.load("music"), shared / f"data/recordings/{name}.ogg"
    for result in (recognizer.tag(path), recognizer.tag(read(path, 16000), 16000)):
        assert playing <= set(result.instruments) and not absent & set(result.instruments)


def test_the_shipped_note_model_knows_philharmonias_notes(shared):
    """Most of these were among its training notes; this guards the file and the front end."""
    recognizer = Recognizer.load("notes")
    for name in ("cello", "oboe", "tuba"):
        results = recognizer.tag_files(find_audio(shared / "data/philharmonia" / name))
        right = [result.instruments == [name] for result in results if not result.error]
        assert sum(right) / len(right) == pytest.approx(1, abs=0.1)


def test_only_a_model_that_must_pick_a_class_is_a_closed_set():
    assert Recognizer.load("notes").closed_set
    assert Recognizer.load("music", aggregation="s2").closed_set
    assert not Recognizer.load("music").closed_set
    assert not Recognizer.load(["music", "notes"]).closed_set
