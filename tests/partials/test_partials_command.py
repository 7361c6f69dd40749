import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from instrec.cli import main
from instrec.partials.boundaries import Boundaries
from instrec.partials.identification import identify
from instrec.partials.library import load_samples, split
from instrec.partials.measure import measure
from instrec.partials.score import ScoreNote
from instrec.partials.spectrum import SAMPLE_RATE


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, notes):
    path = tmp_path_factory.mktemp("fitted") / "boundaries.json"
    assert main(["partials", "fit", str(notes), "--mixtures=24", f"--output={path}"]) == 0
    return path


@pytest.fixture
def records(cli, tmp_path, fitted):
    def run(audio, *args):
        path = tmp_path / "audio.wav"
        soundfile.write(path, audio, SAMPLE_RATE)
        status, out, _ = cli(
            "partials", "identify", path, *args, "--boundaries", fitted, "--format", "jsonl"
        )
        assert status == 0
        return [json.loads(line) for line in out.splitlines()]

    return run


def test_a_chord_after_silence_is_named_in_the_order_given(records, play):
    chord = play("violin", 466.2) + play("piano", 277.2) + play("saxophone", 392)
    found = records(np.pad(chord, (2 * SAMPLE_RATE, 0)), "--f0", 392, 466.2, 277.2)
    assert [(each["f0"], each["instrument"]) for each in found] == [
        (392, "saxophone"),
        (466.2, "violin"),
        (277.2, "piano"),
    ]
    assert all(max(each["votes"], key=each["votes"].get) == each["instrument"] for each in found)


def test_notes_that_cannot_be_judged_say_why(records, play):
    lower, upper = records(play("piano", 300) + play("violin", 600), "--f0", 300, 600)
    assert (lower["instrument"], upper["instrument"]) == ("piano", None)
    assert "no isolated partial" in upper["reason"] and "reason" not in lower
    assert "100 ms" in records(play("piano", 300, 0.09), "--f0", 300)[0]["reason"]
    assert "noise" in records(np.zeros(SAMPLE_RATE), "--f0", 300)[0]["reason"]


def test_a_recording_with_its_notes(records, play, tmp_path):
    audio = np.concatenate([play("piano", 440, 0.5), play("violin", 440, 0.6)])
    audio[round(0.9 * SAMPLE_RATE) :] += play("saxophone", 220, 0.2)
    table = tmp_path / "notes.csv"
    table.write_text("onset,offset,pitch\n0.5,1.1,A4\n0,0.51,69\n0.9,0.95,A3\n9,10,60\n")
    violin, piano, short, late = records(audio, "--notes", table)
    # The violin is judged on the stretch before the octave below enters.
    assert (violin["instrument"], piano["instrument"]) == ("violin", "piano")
    assert "shorter than 100 ms" in short["reason"]
    assert "the recording holds" in late["reason"]


def test_block_size_does_not_change_the_predictions(play, fitted):
    names = ["violin", "piano", "saxophone", "piano"]
    audio = np.concatenate([np.pad(play(name, 350), (0, 8820)) for name in names])
    score = [ScoreNote(index, index + 0.6, 350) for index in range(4)]
    for pieces in (1, 97):
        predictions = identify(np.array_split(audio, pieces), score, Boundaries.load(fitted))
        assert [prediction.instrument for prediction in predictions] == names


def test_evaluation_gives_every_experiment(cli, notes, fitted):
    args = ("--mixtures=8", "--boundaries", fitted, "--features=select", "--format=json")
    status, out, _ = cli("partials", "evaluate", notes, *args)
    results = json.loads(out)
    assert status == 0 and list(results) == ["boundaries", "select"]
    metrics = results["boundaries"]
    assert list(metrics["by_partials"]) == [*"123456", "all"]
    assert np.sum(metrics["by_partials"]["all"]["confusion"]) == 4 * 2 + 4 * 3
    assert list(metrics["methods"]) == ["partial-wise", "whole-note", "SVM", "k-NN"]
    assert min(scores["all"] for scores in metrics["methods"].values()) > 0.7
    assert len(metrics["pairs"]) == 3 and min(pair["test"] for pair in metrics["pairs"]) > 0.8
    assert metrics["onsets"]["early, all common"]["100"] < 0.9


def test_other_libraries_are_what_is_tested(cli, notes, tmp_path):
    shutil.copytree(notes / "piano", tmp_path / "violin")
    shutil.copytree(notes / "violin", tmp_path / "piano")
    args = ("--mixtures=6", "--features=select", "--instruments", "Piano", "violin")
    status, out, _ = cli("partials", "evaluate", notes, *args, "--test", tmp_path)
    (row,) = (line.split() for line in out.splitlines() if "partial-wise" in line)
    assert status == 0 and float(row[-1]) < 30


def test_isolated_notes_are_measured_alone_and_last_as_long_as_asked(cli, notes, monkeypatch):
    seen = []

    def spy(spectrum, f0_hz, others_hz):
        seen.append((spectrum.seconds, others_hz))
        return measure(spectrum, f0_hz, others_hz)

    monkeypatch.setattr("instrec.partials.mixtures.measure", spy)
    monkeypatch.setattr("instrec.partials.protocol._ONSET_MIXTURES", 1)
    args = ("--mixtures=6", "--features=paper", "--isolated", "--min-seconds=0.5", "--format=json")
    status, out, _ = cli("partials", "evaluate", notes, *args)
    assert status == 0 and json.loads(out)["paper"]["by_partials"]["6"]["notes"] == 3 * 2 + 3 * 3
    assert len(seen) == 30 and all(seconds >= 0.5 and not others for seconds, others in seen)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("fit {notes}/absent", "is not a folder"),
        ("fit {notes} --instruments piano violn", "Did you mean violin?"),
        ("fit {notes} --instruments piano", "two or more instruments"),
        ("fit {notes} --instruments piano tuba --features paper", "no features for tuba"),
        ("fit {notes} --mixtures 2", "--mixtures 6 or more"),
        ("fit {notes} --output {notes}", "is a folder"),
        ("evaluate {notes} --min-seconds 2", "--min-seconds must be between"),
        ("evaluate {notes} --min-seconds 1", "lasts 1 s among the"),
        ("evaluate {notes} --whole-notes", "choose --features from"),
        ("identify {notes}/piano/A4.wav --f0 nan", "--f0 must be between"),
        ("identify {notes}/piano/A4.wav --notes {notes}/absent.csv", "Cannot read"),
        ("identify x.wav --f0 440 --boundaries {notes}/piano/A4.wav", "not a boundaries file"),
    ],
)
def test_a_wrong_call_exits_2(cli, notes, args, message):
    status, out, err = cli("partials", *(word.format(notes=notes) for word in args.split()))
    assert (status, out) == (2, "") and message in err


def test_unreadable_audio_exits_1(cli, tmp_path):
    (tmp_path / "a.wav").touch()
    status, out, err = cli("partials", "identify", tmp_path / "a.wav", "--f0", 440)
    assert (status, out) == (1, "") and "the file is empty" in err


def test_identifying_needs_no_torch(notes):
    program = (
        "import sys; from instrec.cli import main; "
        "assert main(sys.argv[1:]) == 0 and 'torch' not in sys.modules"
    )
    args = ["partials", "identify", notes / "piano/A4.wav", "--f0", "440"]
    assert "440.00" in subprocess.check_output([sys.executable, "-c", program, *args], text=True)


@pytest.mark.parametrize(
    ("voice", "plausible"),
    [("piano", {"piano", "acoustic_guitar"}), ("violin", {"violin", "saxophone"})],
)
def test_the_shipped_boundaries_tell_a_decaying_note_from_a_swelling_one(play, voice, plausible):
    for f0_hz in (220, 330, 440):
        [prediction] = identify([play(voice, f0_hz)], [ScoreNote(0, 0.6, f0_hz)], Boundaries.load())
        assert prediction.instrument in plausible


def test_the_shipped_boundaries_name_real_notes(shared, tmp_path):
    names = ["acoustic_guitar", "saxophone", "violin"]
    plain = shutil.ignore_patterns("*[!l].mp3", "*phrase*", "*trill*")  # Keeps "*normal.mp3".
    for name in ("guitar", "saxophone", "violin"):
        shutil.copytree(shared / "data/philharmonia" / name, tmp_path / name, ignore=plain)
    _, samples = split(load_samples([tmp_path], names, print))
    boundaries = Boundaries.load()
    right = [
        identify([each.audio], [ScoreNote(0, 1.5, each.f0_hz)], boundaries)[0].instrument
        == each.instrument
        for each in samples
    ]
    assert len(right) > 40 and np.mean(right) > 0.8
