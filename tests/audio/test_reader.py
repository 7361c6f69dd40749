import struct
import tracemalloc

import av
import numpy as np
import pytest
import soundfile

from instrec.audio import AudioStream, find_audio, from_samples, read
from instrec.errors import AudioError


def sine(rate, seconds=2.0):
    return 0.5 * np.sin(2 * np.pi * 440 * np.arange(round(seconds * rate)) / rate)


def encode(path, codec, rate=48000, picture=None, seconds=2.0, bit_rate=64000):
    with av.open(str(path), "w") as container:
        sound = container.add_stream(codec, rate=rate, layout="mono", bit_rate=bit_rate)
        if picture:
            video = container.add_stream(picture, rate=1)
            video.width = video.height = 16
            video.pix_fmt = "rgb24" if picture == "png" else "yuv420p"
            still = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8), "rgb24")
            container.mux([*video.encode(still), *video.encode()])
        frame = av.AudioFrame.from_ndarray(sine(rate, seconds)[None].astype("f4"), "flt", "mono")
        frame.sample_rate, frame.pts = rate, 0
        container.mux([*sound.encode(frame), *sound.encode()])
    return path


def assert_is_the_sine(path, seconds=2.0):
    stream = AudioStream(path, 16000)
    samples = np.concatenate(list(stream))
    assert stream.warning is None
    assert stream.duration == pytest.approx(seconds, abs=0.15)
    assert np.abs(np.fft.rfft(samples[8000:24000])).argmax() == 440
    assert samples[8000:24000].std() == pytest.approx(0.5 / np.sqrt(2), rel=0.08)


@pytest.mark.parametrize(
    ("name", "subtype", "rate", "channels"),
    [
        ("a.wav", "PCM_U8", 8000, 1),
        ("a.wav", "PCM_24", 96000, 6),
        ("a.wav", "DOUBLE", 44100, 2),
        ("a.flac", "PCM_16", 22050, 2),
        ("a.aiff", "PCM_16", 44100, 1),
        ("a.ogg", "VORBIS", 44100, 2),
        ("a.ogg", "OPUS", 48000, 1),
        ("a.mp3", "MPEG_LAYER_III", 44100, 2),
    ],
)
def test_formats_rates_depths_and_channels(tmp_path, name, subtype, rate, channels):
    soundfile.write(tmp_path / name, np.tile(sine(rate)[:, None], channels), rate, subtype)
    assert_is_the_sine(tmp_path / name)
    assert_is_the_sine((tmp_path / name).rename(tmp_path / "wrong: [é] 曲 %d.m4a"))


@pytest.mark.parametrize(
    ("name", "codec", "picture"),
    [("a.m4a", "aac", None), ("video.mp4", "aac", "mpeg4"), ("cover.mp3", "mp3", "png")],
)
def test_aac_video_and_cover_art(tmp_path, name, codec, picture):
    assert_is_the_sine(encode(tmp_path / name, codec, picture=picture))


def test_a_low_rate_mp3_is_read_to_its_end(tmp_path):
    assert_is_the_sine(encode(tmp_path / "a.mp3", "mp3", 8000, seconds=20, bit_rate=8000), 20)


def test_channels_in_opposite_phase_do_not_cancel(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.c_[sine(16000), -sine(16000)], 16000)
    assert_is_the_sine(tmp_path / "a.wav")


@pytest.mark.parametrize("stated", [0, 0xFFFFFFFF])
def test_a_wav_header_without_the_true_size(tmp_path, stated):
    soundfile.write(path := tmp_path / "a.wav", sine(16000), 16000)
    data = path.read_bytes()
    path.write_bytes(data[:40] + struct.pack("<I", stated) + data[44:])
    assert_is_the_sine(path)


@pytest.mark.parametrize("suffix", ["wav", "flac", "mp3", "ogg", "aiff"])
def test_a_cut_file_gives_its_start_and_a_warning(tmp_path, suffix):
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 20 * 16000)
    soundfile.write(path := tmp_path / f"a.{suffix}", noise, 16000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    stream = AudioStream(path, 16000)
    assert 7 < sum(map(len, stream)) / 16000 < 11
    assert "cut off" in stream.warning


def test_unusable_files_name_their_cause(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "not audio").write_text("words " * 100)
    soundfile.write(tmp_path / "NaN", np.full(99, np.nan), 8000, "FLOAT", format="WAV")
    for cause in ("empty", "not audio", "NaN", "no such file"):
        with pytest.raises(AudioError, match=cause):
            read(tmp_path / cause, 16000)


def test_streaming_holds_a_small_part_of_a_long_file(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(600 * 16000, np.int16), 16000)
    tracemalloc.start()
    samples = sum(map(len, AudioStream(tmp_path / "a.wav", 22050)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert samples == 600 * 22050
    assert peak < 4 * samples / 20


def test_samples_in_either_layout_and_as_integers():
    stereo = np.tile(np.array([[16384], [0]], np.int16), 100)
    for samples in (stereo, stereo.T):
        np.testing.assert_array_equal(from_samples(samples, 8000), np.full(100, 0.25))


def test_folders_list_audio_only_and_survive_a_link_loop(tmp_path, write_tone):
    wanted = [write_tone(tmp_path / folder / "a.wav") for folder in ("x", "y")]
    for name in ("cover.jpg", "list.m3u", "._a.wav"):
        (tmp_path / "x" / name).write_text("other")
    (tmp_path / "x" / "loop").symlink_to(tmp_path)
    assert find_audio(tmp_path) == wanted


def test_a_tag_in_a_legacy_code_page_does_not_stop_an_mp3(write_tone, tmp_path):
    path = write_tone(tmp_path / "a.mp3", seconds=1)
    title = b"\x03Caf\xe9\xff"  # It claims to be UTF-8.
    frame = b"TIT2" + len(title).to_bytes(4) + bytes(2) + title
    path.write_bytes(b"ID3\x04\x00\x00" + len(frame).to_bytes(4) + frame + path.read_bytes())
    assert len(read(path, 16000)) == pytest.approx(16000, abs=1200)
