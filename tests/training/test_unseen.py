"""A test never counts clips that the model has learned from, nor fits anything on its own."""

import json
import shutil

import pytest
import soundfile
import torch

from instrec.data import Clip, FolderDataModule
from instrec.files.storage import cache_dir, file_digest
from instrec.inference.model_file import load_model
from instrec.labels.digests import file_digests, seen_clips
from instrec.models import TimbreFCClassifier


@pytest.fixture(scope="module")
def run(train):
    return train("--config", "timbre_fc.yaml", "--model.decision.fit_thresholds=true", epochs=2)


@pytest.fixture(scope="module")
def other(clips, tmp_path_factory):
    """The same classes in other bytes."""
    folder = shutil.copytree(clips, tmp_path_factory.mktemp("other") / "clips")
    for path in folder.glob("*/*.wav"):
        samples, rate = soundfile.read(path)
        soundfile.write(path, samples[::-1] / 2, rate)
    return folder


@pytest.fixture
def score(cli, tmp_path):
    def test(*args):
        status, _, errors = cli(
            "test", *args, "--trainer.logger=false", "--run_dir", tmp_path / "test"
        )
        assert status == 0, errors
        return json.loads((tmp_path / "test/metrics.json").read_text()), errors

    return test


def thresholds(folder):
    return load_model(folder / "model.safetensors")[0].spec.thresholds


def test_other_data_is_scored_whole_with_the_stored_thresholds(run, other, score, tmp_path):
    data = ("--data", "folder.yaml", "--data.root", other)
    metrics, said = score("--ckpt_path", run / "best.ckpt", *data)
    assert metrics["test/clips"] == 24 and "val/clips" not in metrics
    assert "all 24 clips with the stored thresholds" in said
    assert thresholds(tmp_path / "test") == thresholds(run)


def test_a_prescribed_test_split_is_kept(run, other, score, tmp_path):
    shutil.copytree(other / "cello", tmp_path / "set/train/cello")
    shutil.copytree(other / "flute", tmp_path / "set/test/flute")
    metrics, said = score("--ckpt_path", run / "best.ckpt", "--data.root", tmp_path / "set")
    assert metrics["test/clips"] == metrics["test/support/flute"] == 8 and "prescribed" in said


def test_the_runs_own_data_keeps_its_split_wherever_it_lies(run, clips, score, tmp_path):
    moved = shutil.copytree(clips, tmp_path / "moved")
    metrics, said = score("--ckpt_path", run / "best.ckpt", "--data.root", moved)
    assert metrics == json.loads((run / "metrics.json").read_text()) and "stored" not in said


def test_another_seed_does_not_bring_training_clips_into_the_test(run, score):
    metrics, said = score("--ckpt_path", run / "best.ckpt", "--data.seed=1")
    assert metrics["test/map"] == json.loads((run / "metrics.json").read_text())["test/map"]
    assert metrics["test/clips"] == 4 and "without 20 that the run trained or validated" in said


def test_a_checkpoint_without_a_record_is_judged_by_its_config(run, other, score, tmp_path):
    old = shutil.copytree(run, tmp_path / "old")
    checkpoint = torch.load(old / "best.ckpt")
    for key in ("trained_on", "validated_on"):
        del checkpoint["instrec"]["spec"][key]
    torch.save(checkpoint, old / "best.ckpt")
    metrics, said = score("--ckpt_path", old / "best.ckpt", "--data.root", other)
    assert metrics["test/clips"] == 24 and "does not list its training clips" in said


@pytest.mark.parametrize(("flags", "split"), [(("--model.voting=sum",), "test"), ((), "val")])
def test_an_ensemble_refuses_its_members_training_clips(cli, run, clips, tmp_path, flags, split):
    status, _, errors = cli(
        *("test", "--config", "ensemble.yaml", "--model.members", f"[{run}]", *flags),
        *("--data", "folder.yaml", "--data.root", clips, "--data.seed=1"),
        *("--trainer.logger=false", "--trainer.default_root_dir", tmp_path / "runs"),
    )
    assert status == 2 and f"{run} was trained on" in errors and f"{split} clips, such" in errors
    assert not (tmp_path / "runs").exists()


def test_an_ensemble_scores_all_of_other_data(run, other, score):
    members = ("--config", "ensemble.yaml", "--model.members", f"[{run}]")
    assert score(*members, "--data", "folder.yaml", "--data.root", other)[0]["test/clips"] == 24


@pytest.fixture
def refused(cli, tmp_path):
    def command(*args):
        status, _, errors = cli(*args, "--trainer.logger=false", "--run_dir", tmp_path / "refused")
        assert status == 2 and not (tmp_path / "refused").exists()
        return errors

    return command


def table(folder, clips, **splits):
    """A dataset that gives each split the clips of another one of the run, as spans."""
    own = FolderDataModule(root=clips).splits
    rows = [
        f"{clip.path},{next(iter(clip.labels))},0.1,0.5,{split}"
        for split, source in splits.items()
        for clip, _ in own[source]
    ]
    (folder / "labels.csv").write_text("\n".join(["path,labels,start,end,split", *rows]))
    return "--data", "folder.yaml", "--data.root", folder


def test_an_ensemble_is_not_tested_on_other_spans_of_its_training_files(
    run, clips, refused, tmp_path
):
    data = table(tmp_path, clips, train="test", test="train")
    assert "was trained on 17" in refused("test", "-c=ensemble", f"--model.members=[{run}]", *data)


def test_an_ensemble_leaves_out_its_members_validation_clips(run, clips, score, tmp_path):
    own = FolderDataModule(root=clips).splits
    for clip, _ in own["val"] + own["test"]:
        (folder := tmp_path / "set" / clip.path.parent.name).mkdir(parents=True, exist_ok=True)
        shutil.copy(clip.path, folder)
    members = ("--config=ensemble.yaml", f"--model.members=[{run}]")
    metrics, said = score(*members, "--data=folder.yaml", "--data.root", tmp_path / "set")
    assert metrics["test/clips"] == 4 and "without 3" in said


def test_fine_tuning_is_not_tested_on_its_starts_validation_clips(run, clips, refused, tmp_path):
    data = table(tmp_path, clips, train="train", val="test", test="val")
    errors = refused("fit", "-c=finetune", f"--model.start_from={run}", *data)
    assert f"{run} was validated on 3 of these 3 test clips" in errors


def test_validation_warns_of_training_clips(cli, run, tmp_path):
    args = ("--ckpt_path", run / "best.ckpt", "--trainer.logger=false", "--report=false")
    errors = cli("validate", *args, "--data.seed=1", "--run_dir", tmp_path / "val")[2]
    assert errors.count("will be too high") == 1 and "was trained on" in errors


def test_clips_stay_seen_with_new_tags_or_in_another_format(cli, run, clips, tmp_path):
    folder = shutil.copytree(clips, tmp_path / "clips")
    for path in folder.glob("cello/*.wav"):
        soundfile.write(path.with_suffix(".flac"), *soundfile.read(path, dtype="int16"))
        path.unlink()
    assert cli("tag", folder / "flute", "--model", run, "--write-tags")[0] == 0
    assert file_digest(folder / "flute/0.wav") != file_digest(clips / "flute/0.wav")
    assert "trained or validated on 20 of" in cli("evaluate", folder, "--model", run)[1]


def test_a_record_of_bytes_alone_outlives_new_tags_but_not_new_audio(
    cli, run, write_tone, tmp_path, monkeypatch
):
    monkeypatch.setenv("INSTREC_CACHE", str(tmp_path / "cache"))
    tagged, replaced = (Clip(write_tone(tmp_path / f"{n}.wav", n), frozenset()) for n in (220, 330))
    record = [file_digest(clip.path) for clip in (tagged, replaced)]
    file_digests([tagged, replaced])
    [notes] = cache_dir().glob("digests/*/*")  # Version 0.2 noted only a stamp and the bytes.
    notes.write_text(json.dumps({k: v[:2] for k, v in json.loads(notes.read_text()).items()}))
    assert cli("tag", tagged.path, "--model", run, "--write-tags")[0] == 0
    write_tone(replaced.path, 500)
    assert seen_clips([tagged, replaced], record) == [tagged]


def test_a_group_is_seen_with_any_of_its_clips(write_tone, tmp_path):
    clips = [
        Clip(write_tone(tmp_path / f"{hz}.wav", hz), frozenset(), group)
        for hz, group in ((200, "a"), (300, "a"), (400, "b"), (500, None))
    ]
    assert seen_clips(clips, [file_digest(clips[0].path)]) == clips[:2]


def test_a_split_keeps_one_sound_on_one_side(clips, tmp_path):
    folder = shutil.copytree(clips, tmp_path / "clips")
    for path in clips.glob("*/*.wav"):
        copy = (folder / path.relative_to(clips)).with_suffix(".flac")
        soundfile.write(copy, *soundfile.read(path, dtype="int16"))
    splits = FolderDataModule(root=folder).splits.values()
    sounds = [{clip.path.with_suffix("") for clip, _ in each} for each in splits]
    assert all(sounds) and sum(map(len, sounds)) == len(set.union(*sounds)) == 24


def test_a_test_names_what_the_model_lacks_and_inherits_no_limit(
    train, score, tmp_path, write_tone
):
    limited = train("--config=timbre_fc.yaml", "--trainer.limit_test_batches=1")
    for index in range(40):
        write_tone(tmp_path / "set" / ("flute", "oud")[index % 2] / f"{index}.wav", 300 + index)
    metrics, said = score("--ckpt_path", limited / "best.ckpt", "--data.root", tmp_path / "set")
    assert metrics["test/clips"] == 40 and "what the model lacks: oud" in said


def test_predictions_for_spans_say_which(cli, run, other, tmp_path):
    rows = [f"{other}/flute/0.wav,flute,{start},{start + 0.25}" for start in (0.25, 0)]
    (tmp_path / "labels.csv").write_text("\n".join(["path,labels,start,end", *rows]))
    args = ("--ckpt_path", run / "best.ckpt", "--data.root", tmp_path, "--run_dir", tmp_path / "p")
    assert cli("predict", *args)[0] == 0
    records = map(json.loads, (tmp_path / "p/predictions.jsonl").read_text().splitlines())
    assert [(each["start"], each["end"]) for each in records] == [(0, 0.25), (0.25, 0.5)]


def test_a_data_module_serves_batches_without_a_trainer(clips):
    data = FolderDataModule(root=clips, batch_size=5)
    data.input_spec = TimbreFCClassifier().input_spec
    waveforms, targets, known = next(iter(data.train_dataloader()))
    assert waveforms.shape == (5, 11025) and targets.sum(1).tolist() == [1] * 5 and known.all()
