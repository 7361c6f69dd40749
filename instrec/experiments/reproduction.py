"""Running all that a paper's tables need, and writing the tables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from instrec.console import quote, say
from instrec.errors import InstrecError, check_range, suggest
from instrec.experiments.inputs import open_data, read_paper, settings_of
from instrec.experiments.output_folder import OutputFolder
from instrec.experiments.paper_tables import (
    FilledTable,
    fill_tables,
    intervals_of,
    log_tables,
    write_tables,
)
from instrec.experiments.plan import Plan, Step
from instrec.experiments.scheduler import check_alone, unfinished, work
from instrec.labels.digests import fingerprint

_SONGS = "MOISESDB"  # Stands for --songs in a dry run.


@dataclass(frozen=True)
class Reproduction:
    """`left` are the steps without a result, which includes those that `failed`."""

    tables: list[FilledTable]
    seeds: int
    left: list[Step]
    failed: list[Step]


def reproduce(
    name: str,
    output: Path,
    flags: Sequence[str] = (),
    *,
    tables: Sequence[int] | None = None,
    seeds: int | None = None,
    small: bool = False,
    monitor: str | None = None,
    songs: Path | None = None,
    dry_run: bool = False,
) -> Reproduction:
    """`instrec reproduce`. The `flags` are passed on to each run, and are as `--name=value`."""
    check_alone("reproduce")
    paper = read_paper(name)
    numbers = list(dict.fromkeys(tables or paper.tables))
    if unknown := [number for number in numbers if number not in paper.tables]:
        hint = suggest("", map(str, paper.tables))
        raise InstrecError(f"{name} has no table {unknown[0]} to rebuild. {hint}")
    seeds = paper.seeds if seeds is None else seeds
    check_range("--seeds", seeds, 1, 1000)
    if songs and not songs.is_dir():
        raise InstrecError(f"There is no folder {songs}. Check --songs.")
    given = settings_of(flags, whole=True)
    plan = Plan(
        paper,
        "small" if small else "full",
        output.expanduser(),
        flags,
        {*given, *(flag.partition("=")[0][2:] for flag in flags)},
        paths={
            "root": str(given.get("data.root", "DIR")),
            "songs": str(songs.resolve()) if songs else _SONGS,
        },
        monitor=monitor,
    )
    plan, shared = _look_at_data(plan, dry_run)
    watched = {"--monitor": plan.monitor} if plan.monitor else {}
    shared = {"paper": paper.title, "size": plan.size} | watched | shared
    record = OutputFolder(plan.output, "reproduce", ("tables.md", "tables.json"), shared)
    steps = plan.steps(numbers, seeds)
    if not songs and not dry_run:
        steps = _without_songs(plan, steps, numbers, asked=bool(tables))
    everything = plan.steps(paper.tables, 1)
    record.check([*(step for step in everything if not _needs_songs(step)), *steps])
    left = unfinished(steps)
    say(f"The tables need {len(steps)} runs, of which {len(steps) - len(left)} have finished.")
    if dry_run:
        return Reproduction([], seeds, left, [])
    with record.locked() as state:
        state.tables, state.seeds = sorted({*state.tables, *numbers}), max(state.seeds, seeds)
    typed = [name, *["--small"] * small, *map("=".join, watched.items()), *flags]
    command = " ".join(["instrec reproduce", *map(quote, typed)])
    return _run(plan, steps, record, command, log=given.get("trainer.logger") is not False)


def _look_at_data(plan: Plan, dry_run: bool) -> tuple[Plan, dict[str, Any]]:
    """The plan with the dataset's classes, and what every run of the folder must agree on."""
    flags = [*plan.trainer_flags(), *plan.flags]
    shared = settings_of(flags)
    if not plan.paper.data:
        if any(not flag.startswith(("--data.root=", "--trainer.logger=")) for flag in plan.flags):
            say("This paper trains no network, so of the flags of `fit` only --data.root counts.")
        if not dry_run and not Path(plan.paths["root"]).is_dir():
            raise InstrecError("Name the folder of notes with --data.root DIR.")
        return plan, {"data.root": plan.paths["root"]}
    data = open_data(flags)
    try:
        if not dry_run:
            data.fetch()
        splits = data.splits
    except InstrecError as error:
        if not dry_run:
            raise
        say(f"{str(error).strip()}\nThese commands assume the classes of the paper's dataset.")
        return replace(plan, classes=plan.paper.classes), shared
    alone = Counter(min(clip.labels) for clip, _ in splits["train"] if len(clip.labels) == 1)
    classes = {name: alone[name] for name in data.class_names}
    own = settings_of(plan.paper.data.split())["data.class_path"] == shared.get("data.class_path")
    if own and classes.keys() == plan.paper.classes.keys():
        classes = plan.paper.classes
    listed = [sorted((digest, sorted(c.labels)) for c, digest in each) for each in splits.values()]
    shared["the dataset's fingerprint"] = fingerprint(listed)[:12]
    return replace(plan, classes=classes), shared


def _needs_songs(step: Step) -> bool:
    return f"--root={_SONGS}" in step.args


def _without_songs(plan: Plan, steps: list[Step], tables: Sequence[int], asked: bool) -> list[Step]:
    if blocked := [str(n) for n in tables if any(map(_needs_songs, plan.steps([n], 1)))]:
        message = f"Add --songs DIR, with MoisesDB's folder, for table {', '.join(blocked)}."
        if asked:
            raise InstrecError(message)
        say(f"{message} Without it, their cells stay missing.")
    return [step for step in steps if not _needs_songs(step)]


def _run(
    plan: Plan, steps: list[Step], record: OutputFolder, command: str, log: bool
) -> Reproduction:
    bootstrap = cache(intervals_of)

    def update() -> tuple[list[FilledTable], int]:
        with record.locked() as state:
            numbers = [*plan.paper.tables.keys() & state.tables]
            tables = fill_tables(plan, numbers, state.seeds, bootstrap)
            write_tables(plan, tables, state.seeds, f"{command} --seeds {state.seeds}")
        return tables, state.seeds

    try:
        update()
        failed = work(steps, record, update)
    finally:
        tables, seeds = update()
    if log:
        with record.lock("wandb"):
            log_tables(plan.output, tables, record.shared)
    return Reproduction(tables, seeds, unfinished(steps), failed)
