import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from instrec.inference.windows import Windowing, cut


def spans(length, **options):
    return [each[1:] for each in cut([np.ones(length, "f4")], Windowing(1.0, **options), 100)]


def test_half_overlap_and_the_last_window_ends_with_the_audio():
    assert spans(200) == [(0, 100), (50, 150), (100, 200)]
    assert spans(230)[-2:] == [(100, 200), (130, 230)]
    assert spans(30) == [(0, 30)]


def test_whole_clips_are_one_window_and_songs_slide():
    assert spans(300, mode="whole", clip_seconds=3) == [(0, 300)]
    assert spans(350, mode="whole", clip_seconds=3) == spans(350)


def test_the_onset_window_does_not_depend_on_the_lead_in():
    note = np.linspace(1, 0.1, 150, dtype="f4")
    [window] = cut([np.full(77, 0.01, "f4"), note], Windowing(1.0, mode="onset"), 100)
    np.testing.assert_array_equal(window.samples, note[:100])


@given(
    st.integers(1, 900),
    st.integers(1, 300),
    st.sampled_from([0, 0.5, 0.75]),
    st.sampled_from(["slide", "whole"]),
)
def test_windows_cover_the_audio_however_it_arrives(length, block, overlap, mode):
    audio = np.arange(1, length + 1, dtype="f4")
    windowing = Windowing(1.0, overlap, mode, clip_seconds=4)
    windows = list(cut(np.split(audio, range(block, length, block)), windowing, 100))
    assert [each[1:] for each in windows] == [each[1:] for each in cut([audio], windowing, 100)]
    for samples, start, end in windows:
        np.testing.assert_array_equal(samples[: end - start], audio[start:end])
    covered = {index for _, start, end in windows for index in range(start, end)}
    assert covered >= set(range(length - 10))


def test_without_a_last_window_snippets_do_not_overlap():
    assert spans(250, overlap=0, last_window=False) == [(0, 100), (100, 200)]
    assert spans(30, overlap=0, last_window=False) == [(0, 30)]
    assert Windowing(last_window=False).for_timeline().last_window


@given(st.integers(1, 700), st.floats(0.01, 4))
def test_a_normalised_clip_keeps_the_levels_of_its_windows(block, gain):
    audio = gain * np.repeat(np.array([0.1, 0.5, 1e-6, 0.25, 0.1, 1], "f4"), 100)
    windowing = Windowing(1.0, 0, clip_seconds=4, normalise=False, normalise_clip=True)
    windows = cut(np.split(audio, range(block, 600, block)), windowing, 100)
    expected = [0.2, 1, gain * 1e-6, 0.5, 0.2, 1]
    np.testing.assert_allclose([each.samples.max() for each in windows], expected, rtol=1e-5)


@given(st.integers(1, 1500), st.integers(1, 700))
def test_stretches_hold_each_sample_once_and_never_less_context_than_there_is(length, block):
    audio = np.arange(1, length + 1, dtype="f4")
    windowing = Windowing(1.0, context_seconds=3.0)
    stretches = list(cut(np.split(audio, range(block, length, block)), windowing, 100))
    heard = [samples[: end - start] for samples, start, end in stretches]
    np.testing.assert_array_equal(np.concatenate(heard), audio)
    assert [each.start for each in stretches] == [300 * i for i in range(max(1, length // 300))]
    assert len(stretches[-1].samples) == max(100, length - stretches[-1].start)
    assert windowing.for_timeline() == windowing  # So a timeline takes no second pass.
