"""A sweep without a server: its trials are scored on validation clips, and its winner tested."""

import json
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from instrec.console import say
from instrec.errors import InstrecError, check_range, suggest
from instrec.experiments.comparison import compare
from instrec.experiments.comparison_table import Comparison
from instrec.experiments.finished_run import REPEATS, read_metrics
from instrec.experiments.inputs import data_of_fit
from instrec.experiments.output_folder import OutputFolder
from instrec.experiments.plan import Step
from instrec.experiments.scheduler import check_alone, unfinished, work
from instrec.experiments.sweep_file import MOST_TRIALS, SweepMetric, Trial, read_sweep
from instrec.files.storage import write_text
from instrec.files.tables import read_table
from instrec.labels.digests import clip_digests, fingerprint

# They change what a run writes and not what it learns, so a saved config does not hold them.
_OUTPUT_FLAGS = ("--report=", "--log_model=")
_OWN_FLAGS = ("run_dir", "ckpt_path", "test_after_fit")


@dataclass
class SweepResult:
    """`trials` compares those that have finished, and `test` holds the winner's test scores."""

    left: list[Step]
    failed: list[Step] = field(default_factory=list)
    trials: Comparison | None = None
    winner: Trial | None = None
    test: Comparison | None = None


def sweep(
    file: str | Path,
    output: Path,
    flags: Sequence[str] = (),
    *,
    count: int | None = None,
    dry_run: bool = False,
) -> SweepResult:
    """`instrec sweep`. The `flags` overrule the file's command, and are as `--name=value`."""
    check_alone("sweep")
    check_range("--count", 1 if count is None else count, 1, MOST_TRIALS)
    declared, output = read_sweep(file), output.expanduser()
    metric, own = declared.metric, declared.flags()
    trials = _steps(declared.trials(count), own, flags, output)
    steps = list(trials)
    left = unfinished(steps)
    say(f"The sweep has {len(steps)} trials, of which {len(steps) - len(left)} have finished.")
    if dry_run:
        return SweepResult(left)
    record = OutputFolder(
        output, "sweep", ("winner.json",), _look_at_data(steps[0], trials[steps[0]])
    )
    record.check(steps)

    def check_metric() -> None:
        first = next((step for step in steps if step.result.exists()), None)
        if first and metric.name not in (keys := read_metrics(first.folder)):
            hint = suggest(metric.name, keys)[:300]
            raise InstrecError(f"The trials have no metric {metric.name}. {hint}")

    check_metric()
    failed = work(steps, record, check_metric)
    result = SweepResult(unfinished(steps), failed)
    finished = [step.folder for step in steps if step not in result.left]
    if finished:
        shown = [metric.name, "val/f1_micro", "val/f1_macro", "val/map"]
        known = {key for folder in finished for key in read_metrics(folder)}
        result.trials = compare(finished, metrics=[key for key in shown if key in known])
    # Otherwise other copies are at work, and the last of them will test the winner.
    if finished and set(result.left) <= set(failed):
        result.winner, value, runs = _winner(trials, metric)
        tests = [_test_step(run) for run in runs if _has_test_clips(run.folder)]
        record.check(tests)
        result.failed += work(tests, record, lambda: None)
        content = {"parameters": result.winner, "metric": metric.name, "value": value}
        content |= {"trials": [run.name for run in runs], "tests": [test.name for test in tests]}
        with record.lock("winner"):
            write_text(output / "winner.json", json.dumps(content, indent=1, default=str) + "\n")
        if not tests:
            say("The winner is not tested, as its data has no test split.")
        elif not unfinished(tests):
            result.test = compare([test.folder for test in tests])
    return result


def flags_of(trial: Trial) -> list[str]:
    return [
        f"--{name}={value if isinstance(value, str) else json.dumps(value, default=str)}"
        for name, value in trial.items()
    ]


def _name(flag: str) -> str:
    return flag.partition("=")[0].lstrip("-")


def _steps(
    trials: list[Trial], own: list[str], flags: Sequence[str], output: Path
) -> dict[Step, Trial]:
    """A folder is named by its parameters, so that a sweep can be given more values later."""
    given = set(map(_name, flags))
    if twice := given & trials[0].keys():
        raise InstrecError(f"The sweep sets --{min(twice)} itself. Leave it out.")
    own = [flag for flag in own if _name(flag) not in (*given, "test_after_fit")]
    if taken := {*map(_name, own), *trials[0]}.intersection(_OWN_FLAGS):
        raise InstrecError(f"`sweep` sets {min(taken)} for each trial. Take it out of the file.")
    steps = {}
    for trial in trials:
        folder = output / f"trial-{fingerprint(sorted(flags_of(trial)))[:8]}"
        # A class must be chosen before its arguments, whichever of the three names it.
        ordered = sorted([*own, *flags_of(trial), *flags], key=lambda flag: _name(flag).count("."))
        args = ("fit", *ordered, "--test_after_fit=false")
        portable = tuple(arg for arg in args if not arg.startswith(_OUTPUT_FLAGS))
        steps[folder] = (
            Step(folder.name, folder, (*args, f"--run_dir={folder}"), portable, ()),
            trial,
        )
    return dict(steps.values())


def _look_at_data(step: Step, trial: Trial) -> dict[str, str]:
    """What all trials of a folder must agree on. A wrong flag is refused here, before any run."""
    data = data_of_fit(step.args[1:])
    data.fetch()
    swept = [name for name in trial if "decision" in name and "threshold" in f"{name}{trial[name]}"]
    if swept and data.is_single_label("val"):
        say(
            f"Each validation clip has one instrument, and is answered with its best class, so "
            f"{swept[0]} cannot change the validation F1. To validate on mixtures of those clips "
            "as well, add --data.val_mixtures 1000."
        )
    clips = data.recordings()
    listed = zip(clip_digests(clips), (sorted(clip.labels) for clip in clips), strict=True)
    return {"the dataset's fingerprint": fingerprint(sorted(listed))[:12]}


def _winner(trials: dict[Step, Trial], metric: SweepMetric) -> tuple[Trial, float, list[Step]]:
    """The parameters with the best mean over their seeds and folds. A tie goes to the first."""
    groups: dict[str, tuple[Trial, list[Step]]] = {}
    for step, trial in trials.items():
        setting = {name: value for name, value in trial.items() if name not in REPEATS}
        groups.setdefault(str(setting), (setting, []))[1].append(step)
    scored = []
    for setting, steps in groups.values():
        metrics = [read_metrics(step.folder) if step.result.exists() else {} for step in steps]
        if all(metric.name in each for each in metrics):
            scored.append((setting, statistics.mean(each[metric.name] for each in metrics), steps))
    if not scored:
        raise InstrecError(f"There is no winner: no setting has {metric.name} from all its trials.")
    best = (max if metric.goal == "maximize" else min)(scored, key=lambda each: each[1])
    if (ties := sum(value == best[1] for _, value, _ in scored)) > 1:
        say(f"{ties} settings tie for the best {metric.name}. The first of them wins.")
    return best


def _has_test_clips(run: Path) -> bool:
    return any(row["split"] == "test" for row in read_table(run / "split.csv", ["split"]))


def _test_step(trial: Step) -> Step:
    folder = trial.folder.with_name(trial.name.replace("trial", "winner"))
    kept = [arg for arg in trial.args if arg.startswith(_OUTPUT_FLAGS)]
    args = ("test", f"--ckpt_path={trial.folder / 'best.ckpt'}", *kept, f"--run_dir={folder}")
    return Step(folder.name, folder, args, ("test", f"--ckpt_path={trial.name}"), (trial,))
