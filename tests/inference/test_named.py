import pytest

from instrec import Recognizer
from instrec.audio import find_audio


def test_models_lists_the_classes_without_a_download(cli):
    status, output, _ = cli("models")
    assert status == 0
    audioset, notes = output.split("\nnotes:")
    assert "drums" in audioset and "contrabassoon" in notes


def test_the_shipped_note_model_knows_philharmonias_notes(shared):
    """Most of these were among its training notes; this guards the file and the front end."""
    recognizer = Recognizer.load("notes")
    for name in ("cello", "oboe", "tuba"):
        results = recognizer.tag_files(find_audio(shared / "data/philharmonia" / name))
        right = [result.instruments == [name] for result in results if not result.error]
        assert sum(right) / len(right) == pytest.approx(1, abs=0.1)
