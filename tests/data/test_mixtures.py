import json
import re
import shutil

import numpy as np
import pytest
import soundfile

from instrec import InstrecError, Recognizer
from instrec.audio import read
from instrec.data import MixturesDataModule
from instrec.data.cache import cached
from instrec.data.teachers import Teachers
from instrec.inference.model_file import load_model
from instrec.models import MusicFramesClassifier

SMALL = {"parts": 4, "stored_mixtures": 24}


@pytest.fixture(scope="module")
def sources(tmp_path_factory, write_tone, clips):
    """Two libraries of a low tuba and a high flute, with a stem, music and speech."""
    root = tmp_path_factory.mktemp("sources")
    for library, seconds in (("first", 1.5), ("second", 1.4)):
        for note, hz in (("Tuba/low_A2", 110), ("flute/A5", 880), ("flute/C6_soft", 1046.5)):
            write_tone(root / f"notes/{library}/{note}.wav", hz, seconds)
    write_tone(root / "stems/first/theremin/solo.wav", 3000, 3)
    write_tone(root / "speech/talk/hello.wav", 300, 1)
    shutil.copytree(clips / "flute", root / "music/album")
    return root


@pytest.mark.parametrize(
    ("recipe", "leads"),
    [
        ("music.yaml", 0),
        ("music_frames.yaml --model.network.context=0", 3),
    ],
)
def test_a_model_learns_fresh_mixtures_and_is_tested_on_another_library(
    train, sources, trained, write_tone, tmp_path, recipe, leads
):
    data = ["--data", "mixtures.yaml", "--data.root", sources, "--data.held_out", "[second]"]
    data += [f"--data.{name}={value}" for name, value in SMALL.items()]
    for name, hz in (("flute", 900), ("tuba", 115)):
        write_tone(tmp_path / name / "real.wav", hz, 2)
    run = train(
        *("--config", *recipe.split(), "--model.network.width=4", "--model.window.seconds=0.5"),
        *("--data.batch_size=16", "--data.fresh_mixtures=1200", "--data.validation", tmp_path),
        *("--data.teachers", f"[{trained}]", "--model.optimizer.learning_rate=0.02"),
        *("--model.decision.min_threshold=0.3", "--model.decision.max_threshold=0.3"),
        data=data,
    )
    metrics = json.loads((run / "metrics.json").read_text())
    assert (metrics["val/clips"], metrics["test/clips"]) == (2, 24)
    assert metrics["val/map"] == 1 and metrics["test/map"] > 0.9
    spec = load_model(run / "model.safetensors")[0].spec
    assert spec.class_names == ("flute", "theremin", "tuba")
    assert spec.thresholds == (0.3, 0.3, 0.3)
    times = np.arange(8 * 16000) / 16000
    duet = np.sin(2 * np.pi * np.where(times < 6, 900, 115) * times)
    # After so few steps, an absent class still scores above the 0.3 that was forced on the model.
    result = Recognizer.load(run, thresholds=0.7).tag(duet, 16000, timeline=True)
    lanes = {span.instrument: (span.start, span.end) for span in result.timeline}
    assert (spec.leads, result.lead) == (leads, "flute")
    assert lanes["flute"] == pytest.approx((0, 6), abs=0.75)
    assert lanes["tuba"] == pytest.approx((6, 8), abs=0.75)


def test_training_starts_from_a_model_of_windows_and_goes_on_from_its_checkpoint(train, sources):
    data = ["--data", "mixtures.yaml", "--data.root", sources, "--data.fresh_mixtures=16"]
    data += [f"--data.{name}={value}" for name, value in SMALL.items()]
    data += ["--data.held_out=[second]", "--data.batch_size=8", "--trainer.max_epochs=1"]
    small = "--model.network.width=2", "--model.window.seconds=0.5"
    start = train("--config=music.yaml", *small, data=data)
    own = "--model.window.context_seconds=1", "--model.frozen_blocks=2"
    run = train(
        "--config=music_frames.yaml", *small, *own, f"--model.start_from={start}", data=data
    )
    old, new = (load_model(each / "model.safetensors")[0] for each in (start, run))
    kept = {name for name, each in old.weights().items() if (each == new.weights()[name]).all()}
    assert kept == {name for name in old.weights() if re.match(r"network\.blocks\.[01]\.", name)}
    assert (old.spec.leads, new.spec.leads) == (0, 3)
    restored = MusicFramesClassifier.load_from_checkpoint(run / "best.ckpt").model
    np.testing.assert_array_equal(*(m.weights()["network.lead.weight"] for m in (restored, new)))
    tuned = load_model(
        train("--config=finetune.yaml", f"--model.start_from={run}", data=data)
        / "model.safetensors"
    )[0]
    assert (tuned.spec.leads, tuned.spec.window.context_seconds) == (0, None)


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--model.start_from=notes", "another network"),
        ("--model.start_from=music", "other classes.*finetune.yaml"),
        ("--model.frozen_blocks=1", "needs start_from"),
    ],
)
def test_a_start_that_does_not_fit_is_explained(cli, tmp_path, flag, message):
    status, _, errors = cli(
        "fit", "--config=music_frames.yaml", flag, f"--run_dir={tmp_path / 'run'}"
    )
    assert status == 2 and re.search(message, errors)


@pytest.mark.parametrize("held_out", [[], ["second"]])
def test_a_recording_feeds_one_split_and_music_only_trains(sources, held_out):
    data = MixturesDataModule(root=sources, held_out=held_out, **SMALL)
    splits = {split: {digest for _, digest in each} for split, each in data.sources.items()}
    assert sum(map(len, splits.values())) == len(set.union(*splits.values())) == 16
    assert all(splits.values())
    assert sum(source.kind == "music" for source, _ in data.sources["train"]) == 8
    if held_out:
        assert {source.library for source, _ in data.sources["test"]} == {"second"}


@pytest.mark.parametrize(("held_out", "folded"), [([], "test"), (["second"], "val")])
def test_folds_divide_the_sources(sources, held_out, folded):
    def played(split, **options):
        data = MixturesDataModule(root=sources, held_out=held_out, **SMALL, **options)
        return [each.path for each, _ in data.sources[split] if each.instrument]

    first, second = (played(folded, folds=2, fold=fold) for fold in (0, 1))
    assert first and second
    assert sorted(first + second) == sorted(played("train", val_fraction=0, test_fraction=0))
    with pytest.raises(InstrecError, match="nothing to divide"):
        MixturesDataModule(root=sources, held_out=["second"], validation=sources, folds=2)


def test_teachers_put_their_threshold_at_a_half_and_leave_other_classes_unknown(trained, clips):
    audio = cached("ab" * 32, "test", lambda: read(clips / "flute/0.wav", 16000))
    scores = Teachers([str(trained)], ["tuba", "flute", "cello"]).scores(audio, "ab" * 32, 16000)
    told = Recognizer.load(trained).tag(clips / "flute/0.wav").scores["cello"]
    odds = (told / (1 - told) / (1 / 5)) ** 1.5  # A softmax's threshold is 1/6.
    assert np.isnan(scores[:, 0]).all() and (scores[:, 1] > 0.5).all()
    assert scores[:, 2] == pytest.approx(odds / (1 + odds), abs=0.02)


def test_an_offset_multiplies_the_odds_of_its_class_or_of_the_rest(trained, clips):
    audio = cached("ab" * 32, "test", lambda: read(clips / "flute/0.wav", 16000))
    plain, moved = (
        Teachers([str(trained)], ["flute", "cello"], offsets).scores(audio, "ab" * 32, 16000)
        for offsets in ({}, {"*": 1.0, "flute": -2.0})
    )
    odds = plain / (1 - plain) * np.exp([-3, 1.5])
    assert moved == pytest.approx(odds / (1 + odds), abs=1e-3)
    with pytest.raises(InstrecError, match=r"teacher_offsets names 'chello'.*cello"):
        Teachers([str(trained)], ["cello"], {"chello": 1.0})
    with pytest.raises(InstrecError, match="teacher_offsets of cello"):
        Teachers([str(trained)], ["cello"], {"cello": np.nan})


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ("loose.wav", {}, "nothing to play"),
        ("notes/flute/A4.wav", {}, "notes/LIBRARY/INSTRUMENT"),
        ("notes/mine/flute/take1.wav", {}, "its note, such as C4"),
        ("notes/mine/drums/boom.wav", {}, "one of kick, snare"),
        ("notes/mine/flute/A4.wav", {"held_out": ["nine"]}, "no library 'nine'.*mine"),
        ("notes/mine/flute/A4.wav", {"validation": "absent"}, "no folder absent"),
    ],
)
def test_a_wrong_folder_is_explained(tmp_path, file, options, message):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(tmp_path / file, np.hanning(999), 16000)
    with pytest.raises(InstrecError, match=message):
        MixturesDataModule(root=tmp_path, **SMALL, **options).list_clips()
