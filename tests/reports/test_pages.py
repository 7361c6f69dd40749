import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from instrec.evaluation.metrics import Evaluation
from instrec.labels.clip import Clip
from instrec.reports import plots, scores
from instrec.reports.mistakes import worst_mistakes

NAMES = ("cello", "flute", "organ", "piano")


def drawn(seed, **options):
    rng = np.random.default_rng(seed)
    values, targets, known = rng.random((3, 30, 4))
    return Evaluation(NAMES, values, targets < 0.4, known < 0.8, (0.625,) * 4, **options)


def test_the_confusion_of_single_labels_is_the_usual_one():
    values, truth = drawn(0).scores, np.arange(30) % 4
    targets = np.eye(4, dtype=bool)[truth]
    evaluation = Evaluation(NAMES, values, targets, targets | True, (0.99,) * 4, single_label=True)
    expected = metrics.confusion_matrix(truth, values.argmax(1), labels=range(5))
    np.testing.assert_array_equal(scores.confusion(evaluation), expected)


def test_misses_and_false_alarms_do_not_vanish():
    targets = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]], bool)
    answers = np.array([[0, 0, 0, 0], [1, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 0]], float)
    counts = scores.confusion(Evaluation(NAMES, answers, targets, targets | True, (0.5,) * 4))
    expected = [[1, 0, 0, 0, 1], [0, 0, 0.5, 0.5, 0], [0, 0, 1, 0, 0], [0] * 5, [0, 0, 0, 1, 0]]
    np.testing.assert_array_equal(counts, expected)


@given(st.integers(0, 1000), st.sampled_from([None, 2]))
def test_the_f1_curves_pass_through_the_reported_scores(seed, top):
    evaluation = drawn(seed, top=top)
    micro, macro = scores.f1_curves(evaluation, np.array([0.1, 0.625]))
    assert (micro[1], macro[1]) == pytest.approx((evaluation.micro("f1"), evaluation.macro("f1")))
    np.testing.assert_allclose(scores.confusion(evaluation)[:-1].sum(axis=1), evaluation.support)


def test_the_threshold_in_use_and_the_best_are_marked(monkeypatch):
    monkeypatch.setattr(scores, "png", lambda figure: figure)
    values = np.array([[0.305, 0.295]] * 2)
    evaluation = Evaluation(NAMES[:2], values, values > 0.3, values > 0, (0.625,) * 2)
    [figure] = scores.f1_against_threshold({"val": evaluation}).plots
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["val micro: best 1.000 at 0.30", "val macro", "in use: 0.62"]


def test_epochs_are_whole_and_a_split_keeps_its_colour():
    both = plots.over_epochs("loss", {"train": [(1, 2), (2, 1)], "val": [(1, 3), (2, 2)]}).axes[0]
    alone = plots.over_epochs("map", {"val": [(1, 0.5)]}).axes[0]
    assert both.lines[1].get_color() == alone.lines[0].get_color() != both.lines[0].get_color()
    assert all(tick == round(tick) for axes in (both, alone) for tick in axes.get_xticks())


def test_the_worst_mistake_comes_first_and_one_without_audio_is_still_named(clips):
    values = np.array([[0.4], [0.9], [0.1], [0.3]])
    evaluation = Evaluation(("cello",), values, values > 0, values > 0, (0.5,))
    paths = [*(clips / f"cello/{index}.wav" for index in range(3)), Path("gone.wav")]
    listed = [Clip(path, frozenset({"cello"})) for path in paths]
    section = worst_mistakes("", evaluation, listed, lambda *_: 0.0, 10)
    assert [each.cells["missed"] for each in section.sounds] == ["cello (0.10)", "cello (0.40)"]
    assert "gone.wav, labelled cello: missed cello (0.30)" in section.note


@pytest.mark.parametrize(("seconds", "moment", "start"), [(5, 4, 0), (20, 7, 5), (20, 19, 12)])
def test_a_mistake_is_heard_where_it_is(write_tone, tmp_path, seconds, moment, start):
    clip = Clip(write_tone(tmp_path / "a.wav", seconds=seconds), frozenset())
    values = np.array([[0.9]])
    evaluation = Evaluation(("cello",), values, values < 0, values > 0, (0.5,))
    [sound] = worst_mistakes("", evaluation, [clip], lambda *_: moment, 1).sounds
    assert sound.cells["start"] == start
    assert len(sound.samples) / sound.sample_rate == pytest.approx(min(8, seconds), abs=0.01)


def test_a_long_title_stays_inside_its_figure():
    title = f"truth: none\nanswer: {', '.join(['acoustic_guitar'] * 5)}"
    figure = plots.spectrogram(title, np.eye(4), 1, np.eye(4))
    box = figure.texts[0].get_window_extent()
    assert 0 < box.x0 < box.x1 < figure.bbox.width and box.y0 > figure.axes[0].bbox.y1


@pytest.mark.extra
def test_a_page_fits_a_phone(trained, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("needs chromium")
    shutil.copy(trained / "report.html", tmp_path)
    # A window cannot be as narrow as this frame.
    (file := tmp_path / "phone.html").write_text(
        '<iframe src="report.html" width="360" onload="const page = contentDocument.'
        'documentElement; document.title = page.scrollWidth - page.clientWidth"></iframe>'
    )
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        f"--disable-component-update --disable-sync --user-data-dir={tmp_path}/profile --dump-dom "
        "--allow-file-access-from-files"
    ).split() + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    dom = subprocess.check_output([browser, *flags, file.as_uri()], text=True, timeout=120)
    assert re.search("<title>(.*)</title>", dom)[1] == "0"
