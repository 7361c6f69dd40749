from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit

from instrec import InstrecError, Recognizer
from instrec.audio import read
from instrec.inference.aggregation import aggregate
from instrec.inference.decoding import Decoding
from instrec.inference.named import open_model
from instrec.inference.timeline import Span, spans
from instrec.inference.windows import levels_db
from instrec.resources import configs_dir

WHOLE_FILE = Decoding(onset=1.3, release=1.0, solo_score=0.8)
PIECE = configs_dir().parent / "instrec/data/demo_clips/test/piece_00.ogg"


def test_an_unlisted_instrument_needs_a_clear_solo():
    frames = np.full((200, 1), 0.1)
    frames[8:40], frames[60:64], frames[100:112] = 0.7, 0.95, 0.9
    rule = frames, ["oboe"], [0.5], 50.0, None, WHOLE_FILE
    [solo] = spans(*rule)
    assert (solo, solo.score) == (Span("oboe", 25.0, 28.0), 0.9)
    assert [span.start for span in spans(*rule, ["oboe"])] == [2, 15, 25]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 60))
def test_the_lanes_are_the_list_where_no_solo_is_clear(seed, count):
    rng, names = np.random.default_rng(seed), np.array(list("abcde"))
    frames = 0.79 * rng.random((count, 5)) ** rng.uniform(0.5, 4, 5)
    listed = names[aggregate(frames, "linear_softmax") >= 0.45].tolist()
    found = spans(frames, names, [0.45] * 5, count / 4, None, WHOLE_FILE, listed)
    assert {span.instrument for span in found} == set(listed)
    assert all(0 <= span.start < span.end <= count / 4 and 0 < span.score < 1 for span in found)


def test_faint_windows_lose_log_odds():
    scores = np.tile([0.0, 0.3, 0.9], (3, 1))
    damped = Decoding(faint_slope=0.2).damped(scores, np.array([3.0, -30.0, -45.0]))
    assert damped == pytest.approx(expit(logit(scores) - [[0], [0], [3]]))


def test_a_click_does_not_make_the_rest_faint():
    assert levels_db(np.array([0.01, 0.001]), np.array([1, 1, 0.01, 0.01])) == pytest.approx(
        [0, -20]
    )


def test_a_faint_tail_names_nothing_and_a_quiet_file_is_not_faint():
    music, model = read(PIECE, 16000), open_model("music", "cpu")[0]
    buzz = np.sign(np.sin(2 * np.pi * np.repeat([330, 392, 440, 294] * 4, 4000).cumsum() / 16000))
    audio = np.concatenate([music / np.abs(music).max(), 0.002 * buzz]).astype(np.float32)
    clean, tailed, quiet = (Recognizer(model).tag(x, 16000) for x in (music, audio, audio / 20))
    assert set(tailed.instruments) == set(quiet.instruments) == set(clean.instruments)
    model.spec = replace(model.spec, decoding=None)
    assert "synthesizer" in set(Recognizer(model).tag(audio, 16000).instruments) - {
        *clean.instruments
    }


def test_an_ensemble_takes_its_members_decoding():
    assert open_model("music", "cpu")[0].spec.decoding.solo_score
    result = Recognizer.load(["notes", "music"], thresholds=0.2).tag(PIECE, timeline=True)
    assert set(result.instruments) <= {span.instrument for span in result.timeline}


def test_a_setting_out_of_range_is_refused():
    with pytest.raises(InstrecError, match="voice"):
        Decoding(lead_weights={"voice": -1})
