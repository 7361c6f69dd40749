"""`instrec reproduce`: run all that a paper's tables need, and write the tables."""

import argparse
import re
import signal
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from instrec.console import print_table, quote, say
from instrec.errors import InstrecError, check_range, suggest
from instrec.files.outputs import Output, check_outputs
from instrec.resources import configs_dir
from instrec.training.launch import is_one_of_several

if TYPE_CHECKING:
    from instrec.experiments.output_folder import OutputFolder
    from instrec.experiments.plan import Plan, Step

_PASSED_ON = re.compile(r"--(data|trainer)(\.[^=]+)?(?==|$)")
_SONGS = "MOISESDB"  # Stands for --songs in a dry run.


def main(args: list[str]) -> int:
    options, flags = _parse(args)

    from instrec.experiments.inputs import read_paper, settings_of
    from instrec.experiments.output_folder import OutputFolder
    from instrec.experiments.plan import Plan
    from instrec.experiments.scheduler import command_line

    if is_one_of_several():
        raise InstrecError("Start each copy of `reproduce` by itself, such as in a job array.")
    paper = read_paper(options.paper)
    tables = list(dict.fromkeys(options.table or paper.tables))
    if unknown := [number for number in tables if number not in paper.tables]:
        hint = suggest("", map(str, paper.tables))
        raise InstrecError(f"{options.paper} has no table {unknown[0]} to rebuild. {hint}")
    seeds = paper.seeds if options.seeds is None else options.seeds
    check_range("--seeds", seeds, 1, 1000)
    if options.songs and not options.songs.is_dir():
        raise InstrecError(f"There is no folder {options.songs}. Check --songs.")
    given = settings_of(flags, whole=True)
    plan = Plan(
        paper,
        "small" if options.small else "full",
        options.output.expanduser(),
        flags,
        {*given, *(flag.partition("=")[0][2:] for flag in flags)},
        paths={
            "root": str(given.get("data.root", "DIR")),
            "songs": str(options.songs.resolve()) if options.songs else _SONGS,
        },
        monitor=options.monitor,
    )
    plan, shared = _look_at_data(plan, options.dry_run)
    monitor = {"--monitor": plan.monitor} if plan.monitor else {}
    shared = {"paper": paper.title, "size": plan.size} | monitor | shared
    record = OutputFolder(plan.output, shared, settings_of)
    steps = plan.steps(tables, seeds)
    if not options.songs and not options.dry_run:
        steps = _without_songs(plan, steps, tables, asked=bool(options.table))
    check_outputs([Output(record.path, lambda _: True)])  # The record checks its own content.
    everything = plan.steps(paper.tables, 1)
    record.check([*(step for step in everything if not _needs_songs(step)), *steps])
    left = [step for step in steps if not step.result.exists()]
    say(f"The tables need {len(steps)} runs, of which {len(steps) - len(left)} have finished.")
    if options.dry_run:
        print("".join(f"{command_line(step)}\n" for step in left), end="")
        return 0
    with record.locked() as state:
        state.tables, state.seeds = sorted({*state.tables, *tables}), max(state.seeds, seeds)
    typed = [options.paper, *["--small"] * options.small, *map("=".join, monitor.items()), *flags]
    command = " ".join(["instrec reproduce", *map(quote, typed)])
    return _run(plan, steps, record, command, log=given.get("trainer.logger") is not False)


def _parse(args: list[str]) -> tuple[argparse.Namespace, list[str]]:
    """The command's own options, and the flags for each run, as `--name=value`."""
    papers = sorted(path.stem for path in (configs_dir() / "papers").glob("*.yaml"))
    parser = argparse.ArgumentParser(
        prog="instrec reproduce",
        description="Run all that a paper's tables need, and write them to DIR/tables.md and "
        "DIR/tables.json. Run it again to resume. Several copies share the work.",
        epilog="The --data and --trainer flags of `fit` are passed on to every run, such as "
        "--data.root DIR for the paper's dataset, or --data folder.yaml --data.root DIR.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("paper", metavar="PAPER", help=f"{', '.join(papers)}, or a YAML file like theirs")
    add("--output", type=Path, required=True, metavar="DIR", help="for the runs and the tables")
    add("--table", type=int, action="append", metavar="N", help="may be repeated; default: all")
    add(
        "--seeds",
        type=int,
        metavar="N",
        help="how often to repeat each run; default: 3 (carvalho: 5)",
    )
    add("--small", action="store_true", help="use sizes that a CPU can train")
    add(
        "--monitor",
        choices=("loss", "map", "f1_micro", "f1_macro"),
        help="the validation metric that stops training and picks the epoch; default: the paper's",
    )
    add("--dry-run", action="store_true", help="print the commands that are left, and run none")
    add("--songs", type=Path, metavar="DIR", help="MoisesDB, for carvalho's tables 2, 5 and 6")
    names = dict.fromkeys(found[0] for arg in args if (found := _PASSED_ON.match(arg)))
    for name in names:
        add(name, dest=name, action="append", help=argparse.SUPPRESS)
    options = parser.parse_args(args)
    return options, [f"{name}={value}" for name in names for value in getattr(options, name)]


def _look_at_data(plan: "Plan", dry_run: bool) -> tuple["Plan", dict[str, Any]]:
    """The plan with the dataset's classes, and what every run of the folder must agree on."""
    from instrec.experiments.inputs import open_data, settings_of
    from instrec.labels.digests import fingerprint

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


def _needs_songs(step: "Step") -> bool:
    return f"--root={_SONGS}" in step.args


def _without_songs(
    plan: "Plan", steps: list["Step"], tables: Sequence[int], asked: bool
) -> list["Step"]:
    if blocked := [str(n) for n in tables if any(map(_needs_songs, plan.steps([n], 1)))]:
        message = f"Add --songs DIR, with MoisesDB's folder, for table {', '.join(blocked)}."
        if asked:
            raise InstrecError(message)
        say(f"{message} Without it, their cells stay missing.")
    return [step for step in steps if not _needs_songs(step)]


def _run(plan: "Plan", steps: list["Step"], record: "OutputFolder", command: str, log: bool) -> int:
    from instrec.experiments.paper_tables import FilledTable, fill_tables, log_tables, write_tables
    from instrec.experiments.scheduler import work

    def update() -> tuple[list[FilledTable], int]:
        with record.locked() as state:
            tables = fill_tables(plan, [*plan.paper.tables.keys() & state.tables], state.seeds)
            write_tables(plan, tables, state.seeds, f"{command} --seeds {state.seeds}")
        return tables, state.seeds

    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        update()
        failed = work(steps, record, update)
    finally:
        signal.signal(signal.SIGTERM, previous)
        tables, seeds = update()
    for table in tables:
        print_table(table.header, table.text_rows(seeds), table.heading)
    if log:
        with record.lock("wandb"):
            log_tables(plan.output, tables, record.shared)
    say(f"Tables: {plan.output / 'tables.md'}")
    if failed:
        say("\n  ".join(["These runs failed:", *(str(step.folder) for step in failed)]))
    return int(bool(failed))
