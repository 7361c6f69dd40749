import json
from dataclasses import dataclass

import pytest
from lightning import LightningDataModule

from instrec.data import Clip, ClipDataModule

TYPED = {"cello": "Electric Guitar", "clarinet": "sax", "flute": "flute"}
MODULE = f"""
from instrec.data import Clip, ClipDataModule

class Typed(ClipDataModule):
    def list_clips(self):
        paths = sorted(self.folder().rglob("*.wav"))
        return [Clip(path, frozenset([{TYPED}[path.parent.name]])) for path in paths]

class AsReleased(Typed):
    class_names = {tuple(sorted(TYPED.values()))}
"""


def listing(*clips):
    class Mine(ClipDataModule):
        def list_clips(self):
            return list(clips)

    return Mine()


@pytest.mark.parametrize("kind", [set, list, tuple, frozenset, "; ".join])
def test_labels_are_named_as_in_a_table(tmp_path, kind):
    labels, known = kind(["Electric Guitar", "sax", "N/A"]), kind(["Vocals"])
    data = listing(Clip(str(tmp_path), labels, known=known))
    present = frozenset({"electric_guitar", "saxophone"})
    assert set(data.clips) == {Clip(tmp_path, present, known=present | {"voice"})}
    assert data.class_names == ("electric_guitar", "saxophone", "voice")


def test_a_checkpoint_with_the_typed_names_still_resumes_and_tests(
    train, clips, tmp_path, monkeypatch
):
    (tmp_path / "typed_labels.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    old, new = (
        ["--data", f"typed_labels.{n}", "--data.root", clips] for n in ("AsReleased", "Typed")
    )
    run = train("--config=timbre_fc.yaml", data=old)
    train("--ckpt_path", run / "last.ckpt", data=new, epochs=2)
    tested = train("--ckpt_path", run / "best.ckpt", command="test", data=new)
    resumed, again = (json.loads((each / "metrics.json").read_text()) for each in (run, tested))
    assert resumed["test/support/Electric Guitar"] > 0
    assert again["test/map"] == resumed["test/map"]


def test_an_option_fold_of_the_users_own_is_left_to_them(clips):
    @dataclass(eq=False, repr=False, kw_only=True)
    class Published(ClipDataModule):
        fold: int = 1

        def list_clips(self):
            return [
                Clip(
                    path, {path.parent.name}, split="test" if path.stem == f"{self.fold}" else None
                )
                for path in sorted(clips.rglob("*.wav"))
            ]

    assert {clip.path.stem for clip in Published(fold=7).recordings("test")} == {"7"}


class Plain(LightningDataModule):
    def train_dataloader(self):
        raise AssertionError("Training has begun.")


@pytest.mark.parametrize("command", ["fit", "test"])
def test_a_plain_data_module_is_told_what_to_subclass(cli, trained, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    model = (
        ["--config=timbre_fc.yaml"] if command == "fit" else ["--ckpt_path", trained / "best.ckpt"]
    )
    status, _, errors = cli(command, *model, f"--data={__name__}.Plain", "--trainer.logger=false")
    assert status == 2 and len(errors.splitlines()) == 1
    assert "Plain must subclass instrec.data.ClipDataModule" in errors
