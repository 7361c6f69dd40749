import shutil

import numpy as np
import pytest

from instrec import Recognizer
from instrec.data import DemoDataModule
from instrec.inference.named import open_model
from instrec.inference.onnx_model import OnnxModel
from instrec.models import AddClassesClassifier

RECIPE = ("--config=add_classes.yaml", "--model.windows=32")


def data(folder):
    return ["--data=folder.yaml", f"--data.root={folder}"]


@pytest.fixture(scope="module")
def added(train, clips, tmp_path_factory):
    """The cello is known, and the clarinet's clips pass for a duduk's."""
    folder = tmp_path_factory.mktemp("own")
    shutil.copytree(clips / "cello", folder / "cello")
    shutil.copytree(clips / "clarinet", folder / "duduk", ignore=shutil.ignore_patterns("3.wav"))
    return train(*RECIPE, data=data(folder), report=True)


def test_the_new_class_is_found_and_other_music_keeps_its_answer(added, clips):
    old, new = Recognizer.load("music"), Recognizer.load(added)
    assert new.class_names == [*old.class_names, "duduk"] and not new.closed_set
    assert isinstance(open_model(added, "cpu")[0], OnnxModel)
    assert "duduk" in new.tag(clips / "clarinet/3.wav").instruments
    for path in [clips / "cello/3.wav", *(clip.path for clip in DemoDataModule().clips[-4:])]:
        before, after = (each.tag(path, timeline=True) for each in (old, new))
        assert after.scores.pop("duduk") < 0.5
        assert after.scores == pytest.approx(before.scores, abs=2e-4)
        for field in ("instruments", "lead", "timeline"):
            assert getattr(after, field) == getattr(before, field)


def test_a_checkpoint_holds_the_same_model_and_resumes(added, cli, tmp_path):
    saved, run = open_model(added)[0], shutil.copytree(added, tmp_path / "run")
    loaded = AddClassesClassifier.load_from_checkpoint(run / "best.ckpt").model
    assert loaded.spec == saved.spec
    args = ("--ckpt_path", run / "last.ckpt", "--trainer.max_epochs=2", "--report=false")
    assert cli("fit", *args)[0] == 0
    again = open_model(run)[0]
    assert again.spec == saved.spec
    for name, values in open_model("music")[0].weights().items():
        rows = slice(25) if ".head." in name else ...
        np.testing.assert_array_equal(again.weights()[name][rows], values, name)


def test_a_single_class_can_be_added_to_those_added_before(added, train, clips, tmp_path, capsys):
    shutil.copytree(clips / "flute", tmp_path / "ney")
    run = train(*RECIPE, f"--model.start_from={added}", data=data(tmp_path))
    assert "Warning" not in capsys.readouterr().err
    old, new = Recognizer.load(added), Recognizer.load(run)
    assert new.class_names == [*old.class_names, "ney"]
    assert "ney" in new.tag(clips / "flute/3.wav").instruments
    for folder in ("flute", "clarinet"):
        before, after = (each.tag(clips / folder / "3.wav").scores for each in (old, new))
        del after["ney"]
        assert after == pytest.approx(before, abs=2e-4)


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--model.start_from=music", "knows all of these classes already"),
        ("--model.start_from=notes", "only to `music`"),
        ("--model.decision.fit_thresholds=true", "only a threshold"),
    ],
)
def test_what_cannot_be_added_is_refused(cli, clips, tmp_path, option, cause):
    status, _, errors = cli("fit", *RECIPE, *data(clips), option, f"--run_dir={tmp_path / 'run'}")
    assert status == 2 and cause in errors
