import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from instrec import AudioError, InstrecError, Recognizer
from instrec.audio import read, resample
from instrec.inference.model_file import load_model, save_model


@pytest.fixture(scope="module")
def recognizer(trained):
    return Recognizer.load(trained / "model.safetensors")


def test_samples_at_any_rate_and_level_get_the_files_answer(recognizer, clips):
    expected = recognizer.tag(path := clips / "cello/0.wav")
    assert expected.instruments == ["cello"]
    result = recognizer.tag(resample(read(path, 16000), 16000, 48000) / 100, sample_rate=48000)
    assert result.scores == pytest.approx(expected.scores, abs=0.02)


@pytest.mark.parametrize(
    ("method", "version"), [("top_third", 1), ("top_tenth", 2), ("linear_softmax", 2)]
)
def test_a_method_that_format_1_lacks_raises_the_version(trained, tmp_path, method, version):
    model = load_model(trained / "model.safetensors")[0]
    model.spec = replace(model.spec, aggregation=("max", "max", method))
    save_model(path := tmp_path / "model.safetensors", model)
    with safe_open(path, "np") as file:
        assert json.loads(file.metadata()["instrec"])["format_version"] == version


def test_silence_has_no_instrument_and_a_click_is_long_enough(recognizer):
    silent = recognizer.tag(np.zeros(32000), 16000, timeline=True)
    assert (silent.instruments, silent.timeline, set(silent.scores.values())) == ([], [], {0})
    assert sum(recognizer.tag(np.ones(3), 16000).scores.values()) == pytest.approx(1, abs=1e-3)
    with pytest.raises(AudioError, match="NaN"):
        recognizer.tag(np.full(100, np.nan), 16000)


def test_the_timeline_follows_the_music(recognizer, clips):
    cello, flute = (
        np.resize(read(clips / name / "0.wav", 16000), 64000) for name in ("cello", "flute")
    )
    result = recognizer.tag(
        np.r_[cello, np.zeros(48000), flute, flute[:1234]], 16000, timeline=True
    )
    first, second = result.timeline
    assert (first.instrument, first.start, second.instrument) == ("cello", 0, "flute")
    assert (first.end, second.start) == pytest.approx((4, 7), abs=0.3)
    assert second.end == result.duration == pytest.approx(11.077, abs=1e-3)


def test_batching_across_files_changes_nothing(recognizer, clips, tmp_path):
    soundfile.write(
        tmp_path / "long.wav", np.resize(read(clips / "flute/0.wav", 16000), 10**6), 16000
    )
    paths = [
        clips / "cello/1.wav",
        tmp_path / "long.wav",
        tmp_path / "absent",
        clips / "clarinet/1.wav",
    ]
    results = list(recognizer.tag_files(paths))
    assert results.pop(2).error == "no such file"
    for result in results:
        assert result.scores == pytest.approx(recognizer.tag(result.path).scores, abs=2e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda meta: meta.update(format_version=99), "Upgrade instrec"),
        (lambda meta: meta["model"].update(architecture="os.system"), "Unknown architecture"),
        (lambda meta: meta["model"]["network"].update(channels=[6000] * 2), "larger network"),
        (lambda meta: meta["model"]["features"].update(n_fft=2**40), "n_fft must be between"),
        (lambda meta: meta["model"].update(thresholds=[0.5]), "3 classes, but 1 thresholds"),
        (lambda meta: meta["model"].pop("window"), "bad metadata"),
    ],
)
def test_bad_metadata_is_refused(trained, tmp_path, change, message):
    with safe_open(source := trained / "model.safetensors", "pt") as file:
        metadata = json.loads(file.metadata()["instrec"])
    change(metadata)
    save_file(load_file(source), tmp_path / "bad", {"instrec": json.dumps(metadata)})
    with pytest.raises(InstrecError, match=message):
        Recognizer.load(tmp_path / "bad")


def test_other_files_are_refused(trained, tmp_path):
    (tmp_path / "cut").write_bytes((trained / "model.safetensors").read_bytes()[:-100])
    cases = {
        tmp_path / "cut": "cut off",
        trained / "best.ckpt": "model.safetensors",
        "x": "no model",
    }
    for path, message in cases.items():
        with pytest.raises(InstrecError, match=message):
            Recognizer.load(path)


def test_a_name_given_to_the_constructor_points_to_load():
    with pytest.raises(InstrecError, match=r"Recognizer\.load\('music'\)"):
        Recognizer("music")
