"""The manual's commands and examples run, or at least parse, and its links lead somewhere."""

import argparse
import csv
import json
import math
import os
import re
import shlex
import shutil
import statistics
from pathlib import Path

import pytest
import soundfile

from instrec.cli import main
from instrec.experiments import scheduler

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("checkpoints/*.md")),
]
# The other pages need datasets, downloads or a cluster.
RUNNABLE = ["docs/fine-tuning.md", "docs/tagging.md", "docs/python.md", "docs/extending.md"]
RUNNABLE += ["docs/audio-files.md", "docs/library.md", "README.md"]
TRAINER_COMMANDS = ("fit", "validate", "test", "predict")
QUICK = ["--trainer.max_epochs=1", "--trainer.limit_train_batches=1", "--trainer.logger=false"]


def examples(page, **loops):
    """Each `instrec` command as a list of arguments, and each Python block as text, in order."""
    variables = {"recipe": "swin", "fold": "0", "seed": "0"} | loops
    text = re.sub(r"^ {3}(```|instrec)", r"\1", page.read_text("utf-8"), flags=re.M)  # In a list.
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            # Not the plugin for beets, nor the entry of a table.
            if "beets" not in block and not block.startswith('"'):
                yield block
            continue
        for line in block.replace("\\\n", " ").splitlines():
            if assigned := re.match(r'(\w+)(\+?)="(.*?)"', line):
                name, plus, value = assigned.groups()
                variables[name] = (variables[name] if plus else "") + value
            elif command := re.match(r"\s*(?:\$ |srun |\w+=\S+ )?instrec (.*?)&?$", line):
                text = re.sub(r"\$(\w+)", lambda name: variables[name[1]], command[1])
                yield shlex.split(text, comments=True)


@pytest.fixture(scope="module")
def home(tmp_path_factory, clips, trained):
    """A folder with the files that the manual's examples name."""
    folder = tmp_path_factory.mktemp("home")
    shutil.copytree(clips, folder / "MY_CLIPS")
    (folder / "MY_CLIPS/clarinet").rename(folder / "MY_CLIPS/oud")  # One that `music` lacks.
    shutil.copytree(trained, folder / "runs/RUN", ignore=shutil.ignore_patterns("wandb"))
    soundfile.write(folder / "song.mp3", *soundfile.read(clips / "cello/0.wav"))
    shutil.copy(folder / "song.mp3", folder / "string_orchestra.ogg")
    shutil.copy(ROOT / "examples/crnn.py", folder / "mine.py")
    for name in ("Music", "music"):
        (folder / name).mkdir(exist_ok=True)
        shutil.copy(folder / "song.mp3", folder / name)
    return folder


@pytest.mark.filterwarnings("ignore:.*(many workers|smaller than the logging|tensorboardX)")
@pytest.mark.parametrize("page", RUNNABLE)
def test_the_examples_run(page, home, monkeypatch):
    monkeypatch.chdir(home)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(home))
    names, found = {"__name__": "__main__"}, list(examples(ROOT / page))
    assert found
    for example in found:
        if isinstance(example, str):
            exec(example, names)
        elif example[0] != "fit" or "MY_CLIPS" in example:  # The demo's test is below.
            args = [*map(os.path.expanduser, example), *QUICK * (example[0] == "fit")]
            assert main(args) == 0, example
    if page == "docs/python.md":
        assert set(names["model"].model.spec.aggregation) == {"s2"}


def test_the_readmes_first_fit_learns_the_demo_set(cli, tmp_path, monkeypatch):
    """It is typed as it stands there, and stopped after one epoch."""
    monkeypatch.chdir(tmp_path)
    [line] = re.findall(r"^pip install .* && instrec (fit .*)", PAGES[0].read_text("utf-8"), re.M)
    status, _, errors = cli(*shlex.split(line, comments=True), "--trainer.max_epochs=1")
    assert status == 0
    [run] = Path("runs").iterdir()
    metrics = json.loads((run / "metrics.json").read_text())
    supports = [value for name, value in metrics.items() if name.startswith("val/support/")]
    # An even guess has this cross-entropy, and chance ranks at the share of each class.
    assert metrics["val/loss"] < math.log(len(supports))
    assert metrics["val/map"] > 2.5 / len(supports) and metrics["test/clips"] == 70
    assert list(run.glob("wandb/offline-run-*"))
    advice = errors.rpartition("Next: instrec ")[2].splitlines()[0]
    piece = ROOT / "instrec/data/demo_clips/test/piece_00.ogg"
    assert cli(*shlex.split(advice.replace("AUDIO", shlex.quote(str(piece)))))[0] == 0


def test_the_experiments_page_leads_to_a_papers_table(cli, clips, tmp_path, monkeypatch):
    """On `clips`, for one step each. The sweep has two trials, which run in this process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(scheduler, "execute", lambda step, _: (main(step.args), ""))
    text = (page := ROOT / "docs/experiments.md").read_text("utf-8")
    Path("search.yaml").write_text(re.search(r"```yaml\n(.*?)```", text, re.S)[1])
    small = ["--data=folder.yaml", f"--data.root={clips}", *QUICK, "--report=false"]
    recipes, folds = map(str.split, re.findall(r"for \w+ in (.*); do", text))
    for recipe in recipes:
        for fold in folds:
            assert cli(*next(examples(page, recipe=recipe, fold=fold)), *small)[0] == 0
    printed, names = [], {}
    for example in list(examples(page))[1:]:
        if isinstance(example, str):
            exec(example, names)
            continue
        args = [part for word in example for part in (Path().glob(word) if "*" in word else [word])]
        status, output, errors = cli(*args, *[*small, "--count=2"] * (example[0] == "sweep"))
        assert status == 0, errors
        printed.append(output)
    table, latex, sweep, _ = printed
    tested = [f"{run}/test_predictions.csv" for run in names["table"].rows[0].runs]
    paths = [
        row["path"]
        for path in tested
        for row in csv.DictReader(Path(path).read_text().splitlines())
    ]
    assert sorted(paths) == sorted(map(str, clips.glob("*/*.wav")))
    old, new = (
        statistics.mean(
            json.loads(p.read_text())["test/map"] for p in Path("folds").glob(f"{r}-*/metrics.json")
        )
        for r in recipes
    )
    assert f"{new - old:+z.3f} [" in table and f"${new - old:+z.3f}\\ [" in latex
    assert "\nclarinet & $" in latex and not any(row.notes for row in names["table"].rows)
    [tested] = Path("search").glob("*/test_predictions.csv")
    trials = {
        p.parent.name: json.loads(p.read_text())["val/map"]
        for p in Path("search").glob("trial-*/metrics.json")
    }
    assert len(trials) == 2 and "test/map" in sweep.partition("Winner: ")[2]
    assert trials[tested.parent.name.replace("winner", "trial")] == max(trials.values())


def test_every_command_parses(home, monkeypatch, capsys):
    monkeypatch.chdir(home)
    commands = {tuple(each) for page in PAGES for each in examples(page) if isinstance(each, list)}
    assert len(commands) > 40

    def stop_after(parse):
        def stop(self, args):
            parse(self, args)  # It fails on a flag that it does not know.
            raise SystemExit(0)

        return stop

    for command in sorted(commands):
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stopped:
            if command[0] not in TRAINER_COMMANDS:
                for name in ("parse_args", "parse_intermixed_args"):
                    parse = getattr(argparse.ArgumentParser, name)
                    patch.setattr(argparse.ArgumentParser, name, stop_after(parse))
            raise SystemExit(
                main([*command, *["--print_config"] * (command[0] in TRAINER_COMMANDS)])
            )
        assert stopped.value.code == 0, (command, capsys.readouterr().err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{target}#{anchor}"
