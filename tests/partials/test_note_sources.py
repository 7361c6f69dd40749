import shutil

import mido
import numpy as np
import pytest
import soundfile

from instrec.errors import InstrecError
from instrec.partials.isolation import isolated_harmonics
from instrec.partials.library import held_out, load_samples, split
from instrec.partials.misplacement import EXACT, misplace
from instrec.partials.mixtures import draw_mixtures
from instrec.partials.pitch import find_note
from instrec.partials.score import read_notes
from instrec.partials.spectrum import SAMPLE_RATE


@pytest.fixture(scope="module")
def samples(notes):
    return load_samples([notes], [], pytest.fail)


def test_pitches_in_file_names():
    names = ["violin_As4_1_forte", "Bb4", "x A#4", "c4_f", "take2", "tuba1"]
    assert [find_note(name) for name in names] == [70, 70, 70, 60, None, None]


def test_test_notes_share_no_pitch_with_training_notes(samples):
    train, test = split(samples)
    assert {s.midi for s in train} == set(range(60, 72, 2))
    assert {s.midi for s in test} == set(range(61, 72, 2))
    assert held_out(samples, [*train, test[0]]) == test[1:]


def test_bad_and_doubly_labelled_files_are_left_out_and_mistuning_is_measured(tmp_path, play):
    for name in ("piano", "violin"):
        (tmp_path / name).mkdir()
    soundfile.write(tmp_path / "piano/A4.wav", play("piano", 455), SAMPLE_RATE)
    soundfile.write(tmp_path / "piano/A3.wav", play("piano", 220), SAMPLE_RATE)
    shutil.copy(tmp_path / "piano/A3.wav", tmp_path / "violin/A3.wav")
    (tmp_path / "violin/B3.wav").touch()
    warnings = []
    (kept,) = load_samples([tmp_path], [], warnings.append)
    assert kept.f0_hz == pytest.approx(455, abs=1)
    assert len(warnings) == 1 and "B3.wav: the file is empty" in warnings[0]


def test_mixtures_are_seeded_half_duets_and_leave_each_note_a_partial(samples):
    mixtures = list(draw_mixtures(samples, 40, 0))
    assert mixtures == list(draw_mixtures(samples, 40, 0)) != list(draw_mixtures(samples, 40, 1))
    assert [len({note.instrument for note in each.notes}) for each in mixtures] == [2, 3] * 20
    for each in mixtures:
        for index, note in enumerate(each.notes):
            assert isolated_harmonics(note.f0_hz, each.others_hz(index), each.length / SAMPLE_RATE)


def test_a_misplaced_onset_changes_the_segment_by_its_share(samples):
    mixture = max(draw_mixtures(samples, 10, 0), key=lambda each: each.length)
    seconds = {
        condition: 10 ** example.columns["duration"][0]
        for condition, (example,) in misplace([mixture], samples).items()
    }
    assert seconds["late", 30] / seconds[EXACT] == pytest.approx(0.7, abs=0.001)
    assert seconds["early, 1/2 common", 40] / seconds[EXACT] == pytest.approx(1.4, abs=0.001)


def listed(path):
    return np.array([(note.onset, note.offset, note.f0_hz) for note in read_notes(path)])


def test_a_spreadsheets_table_keeps_its_order(tmp_path):
    path = tmp_path / "notes.csv"
    path.write_text("My notes\nPitch;Onset;Offset\nA4;1,5;2\n\n57;0;1\n", encoding="utf-16")
    assert listed(path).tolist() == [[1.5, 2, 440], [0, 1, 220]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("0,1,440", "line 2: pitch must be a MIDI number"),
        ("0,1,H4", "line 2: pitch must be a MIDI number"),
        ("2,1,60", "line 2: onset and offset"),
        ("nan,1,60", "line 2: onset must be a number"),
        ("", "no pitched notes"),
    ],
)
def test_a_wrong_row_is_named(tmp_path, row, message):
    (tmp_path / "notes.csv").write_text(f"onset,offset,pitch\n{row}\n")
    with pytest.raises(InstrecError, match=message):
        read_notes(tmp_path / "notes.csv")


@pytest.mark.parametrize(
    "text",
    [
        "start_time_s,end_time_s,pitch_midi,velocity,pitch_bend\r\r\n"  # basic-pitch, on Windows.
        "61.5,62.0,69,80,1,1,0,-1,1\r\r\n0.0,1.0,57,64\r\r\n",
        "Start\tDuration\tNote\n1:01.5\t0.5\tA4\n0:00\t1\tA3\n",
        "onset (s),offset (s),f0 (Hz)\n61.5,62,440\n0,1,220\n",
        "onset,offset,pitch\nms,ms,Hz\n61500,62000,440\n0,1000,220\nTotal,63000,\n",
    ],
)
def test_other_programs_tables(tmp_path, text):
    (path := tmp_path / "notes.csv").write_bytes(text.encode())
    assert listed(path).tolist() == [[61.5, 62, 440], [0, 1, 220]]


def test_a_flat_in_shift_jis_is_refused_by_name(tmp_path):
    (path := tmp_path / "notes.csv").write_bytes("onset,offset,pitch\n0,1,B♭3".encode("cp932"))
    with pytest.raises(InstrecError, match=r"Shift JIS \(B♭3\)"):
        read_notes(path)


def test_midi_follows_tempo_and_pedal_and_skips_drums(tmp_path):
    track = [
        mido.MetaMessage("set_tempo", tempo=1_000_000),
        mido.Message("note_on", note=69),
        mido.Message("note_on", note=36, channel=9),
        mido.Message("note_on", note=69, velocity=0, time=480),
        mido.Message("control_change", control=64, value=127),
        mido.Message("note_on", note=57),
        mido.Message("note_off", note=57, time=240),
        mido.Message("note_on", note=57, time=240),
        mido.Message("note_off", note=57, time=240),
        mido.Message("control_change", control=64, value=0, time=240),
        mido.Message("note_on", note=81),
        mido.MetaMessage("end_of_track", time=480),
    ]
    path = tmp_path / "score.mid"
    mido.MidiFile(tracks=[mido.MidiTrack(track)], ticks_per_beat=480).save(path)
    expected = [[0, 1, 440], [1, 2, 220], [2, 3, 220], [3, 4, 880]]
    assert listed(path) == pytest.approx(np.array(expected))
    path.write_bytes(path.read_bytes()[:30])
    with pytest.raises(InstrecError, match="not a readable MIDI file"):
        read_notes(path)
