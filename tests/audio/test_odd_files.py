"""Files that once ended or stalled a batch, and Ctrl-C while one is read."""

import signal
import struct

import numpy as np
import pytest

from instrec.audio import sndfile
from instrec.audio.byte_range import ByteRange
from instrec.errors import AudioError


@pytest.mark.parametrize("channels", [1, 2])
def test_a_wav_of_64_bit_integers(sweep, decoded, channels):
    samples = sweep.samples(0.5)
    data = (np.repeat(samples, channels) * 2.0**63).astype("<i8").tobytes()
    form = struct.pack("<IHHIIHH", 16, 1, channels, 16000, 128000 * channels, 8 * channels, 64)
    body = b"WAVEfmt " + form + b"data" + struct.pack("<I", len(data)) + data
    result = decoded(b"RIFF" + struct.pack("<I", len(body)) + body)
    np.testing.assert_allclose(result.samples, samples, atol=1e-6)
    assert result.warning is None


def test_leaps_of_the_clock_add_up_to_a_limit(sweep, decoded, monkeypatch):
    monkeypatch.setattr("instrec.audio.blocks._SPARE_SILENCE_SECONDS", 60)
    track = [(50 * leap, 50 * leap + 1, leap) for leap in range(10)]
    result = decoded(sweep.muxed("matroska", "pcm_s16le", track))
    assert 60 < result.duration <= 80 and "clock jumps" in result.warning
    assert result.pitch_time(50.5) == pytest.approx(1.5, abs=0.05)
    assert result.pitch_time(result.duration - 0.5) == pytest.approx(9.5, abs=0.05)


def test_any_failure_of_a_decoder_is_that_files_error(sweep, decoded, monkeypatch):
    monkeypatch.setattr(sndfile, "as_float", lambda _: {}["s128"])
    with pytest.raises(AudioError, match="KeyError: 's128'"):
        decoded(sweep.saved("WAV"))


def test_ctrl_c_in_a_librarys_read_is_not_lost(sweep, decoded, monkeypatch):
    data, read = sweep.muxed("matroska", "aac", [(0, 1, 0)]), ByteRange.read

    def interrupted(self, count):
        signal.raise_signal(signal.SIGINT)
        return read(self, count)

    monkeypatch.setattr(ByteRange, "read", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            decoded(data)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
