"""From a network's frames to spans and a lead, with a network whose answers are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from instrec import Recognizer
from instrec.features import FeatureSettings
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model
from instrec.inference.predict import predict
from instrec.inference.spec import ModelSpec
from instrec.inference.windows import Windowing

RATE, FRAME = 8000, 2000
HZ = {"drums": 200, "flute": 1000, "kazoo": 2000}


class Tones(Model):
    """Hears each class as one tone. The drums score highest, and the flute leads if it plays."""

    def __init__(self, leads=2):
        window = Windowing(1.0, normalise=False, normalise_clip=True, context_seconds=4.0)
        rule = ("linear_softmax",) * 3, (0.5,) * 3
        features = FeatureSettings(sample_rate=RATE)
        self.spec = ModelSpec(
            "tones", {}, (*HZ,), "sigmoid", window, *rule, None, features, leads=leads
        )
        self.samples_scored = 0

    def frame_logits(self, waveforms):
        self.samples_scored += waveforms.size
        frames = waveforms[:, : waveforms.shape[1] // FRAME * FRAME]
        spectra = np.abs(np.fft.rfft(frames.reshape(len(waveforms), -1, FRAME))) / FRAME
        plays = spectra[..., [hz * FRAME // RATE for hz in HZ.values()]] > 0.05
        logits = np.where(plays, [6, 2, 4], -6), np.where(plays[..., :2], [0, 2], -6)
        return np.concatenate(logits, axis=2, dtype="f4")[..., : 3 + self.spec.leads]


def music(seconds, **parts):
    times = np.arange(round(seconds * RATE)) / RATE
    tones = (
        np.sin(2 * np.pi * HZ[n] * times) * (a <= times) * (times < b)
        for n, (a, b) in parts.items()
    )
    return sum(tones).astype("f4") / 4


def test_spans_are_exact_across_stretches_and_the_audio_is_scored_once():
    audio, model = music(15, drums=(0, 15), flute=(2.5, 13.25)), Tones()
    result = Recognizer(model).tag(audio, RATE, timeline=True)
    assert [(each.instrument, each.start, each.end) for each in result.timeline] == [
        ("drums", 0, 15),
        ("flute", 2.5, 13.25),
    ]
    assert model.samples_scored == len(audio)


def test_times_stay_right_after_silence_that_is_not_scored():
    model = Tones()
    result = Recognizer(model).tag(music(30, drums=(0, 2), flute=(17, 19)), RATE, timeline=True)
    assert [(each.start, each.end) for each in result.timeline] == [(0, 2), (17, 19)]
    assert (result.duration, model.samples_scored) == (30, 8 * RATE)


@settings(max_examples=25)
@given(st.integers(50, 12 * RATE))
def test_frames_tile_the_audio_and_not_its_padding(length):
    [scores] = predict(Tones(), [[music(12, flute=(0, 12))[:length]]])
    assert scores.spans[0, 0] == 0 and scores.spans[-1, 1] == pytest.approx(length / RATE)
    np.testing.assert_allclose(scores.spans[1:, 0], scores.spans[:-1, 1])
    assert (np.diff(scores.spans) > 0).all() and scores.logits.shape == (len(scores.spans), 3)


def test_the_lead_is_the_networks_and_without_that_output_the_strongest():
    audio = music(6, drums=(0, 6), flute=(0, 6))
    for model, lead in ((Tones(), "flute"), (Tones(0), "drums")):
        for voters in (model, Ensemble.of([Tones(0), model])):
            result = Recognizer(voters).tag(audio, RATE)
            assert (result.instruments, result.lead) == (["drums", "flute"], lead)
    assert Recognizer(Tones()).tag(music(6, drums=(0, 6)), RATE).lead == "drums"


def test_a_class_without_the_output_can_lead_by_its_score():
    assert Recognizer(Tones()).tag(music(6, flute=(0, 6), kazoo=(0, 6)), RATE).lead == "kazoo"


def test_silence_has_no_instrument_and_no_lead():
    result = Recognizer(Tones()).tag(np.zeros(9 * RATE, "f4"), RATE, timeline=True)
    assert (result.instruments, result.lead, result.timeline) == ([], None, [])
