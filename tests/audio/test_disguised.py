"""Files that are not what their header says: Ogg in a WAV, DTS as PCM, DRM, and stray floats."""

import io
import struct
from uuid import UUID

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from instrec.errors import AudioError


def chunk(name, body, size=None):
    return (
        name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def saved(samples, form="WAV", subtype="FLOAT", rate=16000):
    soundfile.write(file := io.BytesIO(), samples, rate, subtype, format=form)
    return file.getvalue()


def vorbis_wav(ogg, size=None, after=b""):
    form = chunk(b"fmt ", struct.pack("<HHIIHH", 0x6750, 1, 16000, 8000, 1, 16))
    return chunk(b"RIFF", b"WAVE" + form + chunk(b"data", ogg, size) + after)


@pytest.mark.parametrize(
    "options", [{}, {"size": 0}, {"size": 0xFFFFFFFF}, {"after": chunk(b"smpl", b"\1" * 100)}]
)
def test_vorbis_inside_a_wav_is_the_ogg_file(sweep, decoded, options):
    ogg = sweep.saved("OGG")
    inside = decoded(vorbis_wav(ogg, **options))
    np.testing.assert_array_equal(inside.samples, decoded(ogg).samples)
    assert inside.warning is None


def test_vorbis_inside_a_wav_that_is_cut_off(sweep, decoded):
    result = decoded(vorbis_wav(sweep.saved("OGG", 8))[:-6000])
    assert 3 < result.duration < 8 and "cut off" in result.warning


def dts_frames(bits):
    """Frames of noise behind DTS's header, `bits` to a word. A CD has 14, and repeats the sign."""
    noise = np.random.default_rng(0)
    data = b"".join(b"\x7f\xfe\x80\x01\xfc\x7c" + noise.bytes(3578) for _ in range(20))
    words = np.unpackbits(np.frombuffer(data, np.uint8)).reshape(-1, bits)
    return np.packbits(words[:, [0] * (16 - bits) + [*range(bits)]]).view(">i2").astype(np.int16)


@pytest.mark.parametrize(
    ("form", "subtype", "silence"),
    [("WAV", "PCM_16", 0), ("FLAC", "PCM_24", 3 * 2**16 - 50), ("AIFF", "PCM_16", 777)],
)
def test_surround_streams_stored_as_pcm_are_named(sweep, decoded, form, subtype, silence):
    spdif = sweep.muxed("spdif", "ac3", [(0, 0.5, 0)], rate=48000)
    for name, stream in [
        ("DTS", dts_frames(14)),
        ("DTS", dts_frames(16)),
        ("DTS", dts_frames(16).byteswap()),
        ("Dolby Digital", np.frombuffer(spdif, "<i2")),
    ]:
        stereo = np.pad(stream.reshape(-1, 2), ((silence, 0), (0, 0)))
        with pytest.raises(AudioError, match=f"a {name} stream stored as PCM"):
            decoded(saved(stereo, form, subtype, 44100))


def test_noise_and_full_scale_tones_are_sound(decoded):
    noise = np.random.default_rng(0).integers(-(2**15), 2**15, (32000, 2), np.int16)
    square = np.tile(np.repeat(np.int16([[32766, -32767], [-32767, 32766]]), 200, 0), (80, 1))
    assert [decoded(saved(each, "WAV", "PCM_16")).duration for each in (noise, square)] == [2, 2]


def test_files_with_drm_are_named(sweep, decoded):
    track = [(0, 1, 0)]
    plain, wma = sweep.muxed("ipod", "aac", track), sweep.muxed("asf", "wmav2", track)
    key = {"encryption_key": "ab" * 16, "encryption_kid": "cd" * 16}
    lock = UUID("2211b3fb-bd23-11d2-b4b7-00a0c955fc6e").bytes_le + struct.pack("<Q16x", 40)
    size, count = struct.unpack_from("<QI", wma, 16)
    locked = wma[:16] + struct.pack("<QI", size + 40, count + 1) + wma[28:size] + lock + wma[size:]
    for scheme, data in {
        "FairPlay": plain.replace(b"mp4a", b"drms"),
        "Audible": plain.replace(b"mp4a", b"aavd"),
        "Common Encryption": sweep.muxed(
            "mp4", "aac", track, video=1, encryption_scheme="cenc-aes-ctr", **key
        ),
        "Windows Media": locked,
    }.items():
        with pytest.raises(AudioError, match=f"protected by DRM .*{scheme}"):
            decoded(data)
    assert decoded(plain + b"\0\0\0\x10free" + b"drmsenca").duration > 0.9


@given(
    st.integers(0, 79_999),
    st.floats(2.0**4, 2.0**127, width=32),
    st.sampled_from([(1,), (-1,), (0, 1), (1, -1), (1, 1)]),
)
def test_one_huge_float_changes_nothing_else(sweep, decoded, frame, size, signs):
    clean = np.tile(sweep.samples(5)[:, None], len(signs))
    spiked = clean.copy()
    spiked[frame] += np.float32(size) * np.float32(signs)
    result = decoded(saved(spiked))
    np.testing.assert_array_equal(np.delete(result.samples, frame), np.delete(clean[:, 0], frame))
    assert abs(result.samples[frame]) < 1
    assert result.warning.endswith(f"first at {frame / 16000:.1f} s")


def test_floats_on_the_scale_of_integers_are_left_alone(sweep, decoded):
    loud = np.r_[np.zeros(9000), 32768 * sweep.samples(5) * np.exp(-np.arange(80000) / 400)]
    result = decoded(saved(loud))
    np.testing.assert_array_equal(result.samples, loud.astype("f4"))
    assert result.warning is None
