"""Running all that a paper's tables and figures need, and writing them."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from instrec.console import quote, say
from instrec.errors import InstrecError, check_range, suggest
from instrec.experiments.inputs import open_data, read_paper, settings_of
from instrec.experiments.output_folder import OutputFolder, begun_with
from instrec.experiments.paper import Paper
from instrec.experiments.paper_tables import (
    FilledFigure,
    FilledTable,
    figure_file,
    fill_tables,
    intervals_of,
    log_tables,
    metrics_at,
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
    figures: list[FilledFigure] = field(default_factory=list)


def reproduce(
    name: str,
    output: Path,
    flags: Sequence[str] = (),
    *,
    tables: Sequence[int] | None = None,
    figures: Sequence[int] | None = None,
    seeds: int | None = None,
    small: bool = False,
    monitor: str | None = None,
    songs: Path | None = None,
    dry_run: bool = False,
) -> Reproduction:
    """`instrec reproduce`. The `flags` are passed on to each run, and are as `--name=value`."""
    check_alone("reproduce")
    paper = _paper_of(name, output.expanduser())
    asked = bool(tables or figures)
    numbers = _chosen(tables if asked else paper.tables, paper.tables, f"{name} has no table")
    drawn = _chosen(figures if asked else paper.figures, paper.figures, f"{name} has no figure")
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
    shared |= {"edition": paper.edition} if paper.edition > 1 else {}
    results = ("tables.md", "tables.json", *map(figure_file, paper.figures))
    record = OutputFolder(plan.output, "reproduce", results, shared)
    steps = plan.steps(numbers, seeds, drawn)
    if not songs and not dry_run:
        steps = _without_songs(plan, steps, numbers, drawn, asked)
    everything = plan.steps(paper.tables, 1, paper.figures)
    record.check([*(step for step in everything if not _needs_songs(step)), *steps])
    left = unfinished(steps)
    say(f"The tables need {len(steps)} runs, of which {len(steps) - len(left)} have finished.")
    if dry_run:
        return Reproduction([], seeds, left, [])
    with record.locked() as state:
        state.tables, state.seeds = sorted({*state.tables, *numbers}), max(state.seeds, seeds)
        state.figures = sorted({*state.figures, *drawn})
    typed = [name, *["--small"] * small, *map("=".join, watched.items()), *flags]
    command = " ".join(["instrec reproduce", *map(quote, typed)])
    return _run(plan, steps, record, command, log=given.get("trainer.logger") is not False)


def _paper_of(name: str, output: Path) -> Paper:
    """The paper in the edition that the folder was begun with."""
    paper, begun = read_paper(name), begun_with(output / "reproduce.json")
    if not begun or begun.get("paper") != paper.title:
        return paper
    if (edition := begun.get("edition", 1)) not in list(paper.earlier):
        return paper
    say(
        f"{output} continues with the earlier settings that it was begun with. For today's, give "
        "another --output."
    )
    return read_paper(name, edition)


def _chosen(numbers: Collection[int] | None, known: Collection[int], lacks: str) -> list[int]:
    if unknown := [number for number in numbers or () if number not in known]:
        hint = suggest("", map(str, known)) if known else ""
        raise InstrecError(f"{lacks} {unknown[0]} to rebuild. {hint}".strip())
    return list(dict.fromkeys(numbers or ()))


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


def _without_songs(
    plan: Plan, steps: list[Step], tables: Sequence[int], figures: Sequence[int], asked: bool
) -> list[Step]:
    parts = {f"table {n}": plan.steps([n], 1) for n in tables}
    parts |= {f"figure {n}": plan.steps([], 1, [n]) for n in figures}
    if blocked := [name for name, own in parts.items() if any(map(_needs_songs, own))]:
        message = f"Add --songs DIR, with MoisesDB's folder, for {', '.join(blocked)}."
        if asked:
            raise InstrecError(message)
        say(f"{message} Without it, their cells stay missing.")
    return [step for step in steps if not _needs_songs(step)]


def _run(
    plan: Plan, steps: list[Step], record: OutputFolder, command: str, log: bool
) -> Reproduction:
    bootstrap, rescore = cache(intervals_of), cache(metrics_at)

    def update() -> tuple[list[FilledTable], int]:
        with record.locked() as state:
            numbers = [*plan.paper.tables.keys() & state.tables]
            drawn = [*plan.paper.figures.keys() & state.figures]
            tables = fill_tables(plan, numbers, state.seeds, bootstrap, drawn, rescore)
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
    figures = [each for each in tables if isinstance(each, FilledFigure)]
    tables = [each for each in tables if not isinstance(each, FilledFigure)]
    return Reproduction(tables, seeds, unfinished(steps), failed, figures)
