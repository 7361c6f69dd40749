import numpy as np
import pytest
import soundfile

from instrec.partials.pitch import midi_to_hz, note_name
from instrec.partials.spectrum import SAMPLE_RATE

# Decay per second, attack in seconds, vibrato as a share of the pitch.
VOICES = {
    "piano": (6.0, 0.002, 0.0),
    "saxophone": (0.0, 0.01, 0.0),
    "violin": (0.0, 0.15, 0.012),
}


@pytest.fixture(scope="session")
def play():
    """A note of eight harmonics that decays, holds still, or swells with vibrato."""

    def note(instrument, f0_hz, seconds=0.6):
        decay, attack, vibrato = VOICES[instrument]
        time = np.arange(round(seconds * SAMPLE_RATE)) / SAMPLE_RATE
        phase = np.cumsum(f0_hz * (1 + vibrato * np.sin(2 * np.pi * 6 * time))) / SAMPLE_RATE
        tone = sum(np.sin(2 * np.pi * n * phase) / n for n in range(1, 9))
        return 0.1 * tone * np.minimum(time / attack, 1) * np.exp(-decay * time)

    return note


@pytest.fixture(scope="session")
def notes(tmp_path_factory, play):
    folder = tmp_path_factory.mktemp("notes")
    for instrument in VOICES:
        (folder / instrument).mkdir()
        for midi in range(60, 72):
            path = folder / instrument / f"{note_name(midi)}.wav"
            soundfile.write(path, play(instrument, midi_to_hz(midi)), SAMPLE_RATE)
    return folder
