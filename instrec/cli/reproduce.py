"""`instrec reproduce`: run all that a paper's tables need, and write the tables."""

import argparse
from pathlib import Path

from instrec.cli.fit_flags import parse_with_fit_flags
from instrec.console import print_table, say
from instrec.resources import configs_dir


def main(args: list[str]) -> int:
    options, flags = parse_with_fit_flags(_parser(), args, ("data", "trainer"))

    from instrec.experiments.paper_tables import figure_file
    from instrec.experiments.reproduction import reproduce
    from instrec.experiments.scheduler import command_line, exit_status

    done = reproduce(
        options.paper,
        options.output,
        flags,
        tables=options.table,
        figures=options.figure,
        seeds=options.seeds,
        small=options.small,
        monitor=options.monitor,
        songs=options.songs,
        dry_run=options.dry_run,
    )
    if options.dry_run:
        print("".join(f"{command_line(step)}\n" for step in done.left), end="")
        return 0
    for table in done.tables:
        print_table(table.header, table.text_rows(done.seeds), table.heading)
    say(f"Tables: {options.output.expanduser() / 'tables.md'}")
    for figure in done.figures:
        say(f"Figure {figure.number}: {options.output.expanduser() / figure_file(figure.number)}")
    return exit_status(done.failed)


def _parser() -> argparse.ArgumentParser:
    papers = sorted(path.stem for path in (configs_dir() / "papers").glob("*.yaml"))
    parser = argparse.ArgumentParser(
        prog="instrec reproduce",
        description="Run all that a paper's tables and figures need, and write them to "
        "DIR/tables.md and DIR/tables.json. Run it again to resume. Several copies share the work.",
        epilog="The --data and --trainer flags of `fit` are passed on to every run, such as "
        "--data.root DIR for the paper's dataset, or --data folder.yaml --data.root DIR.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("paper", metavar="PAPER", help=f"{', '.join(papers)}, or a YAML file like theirs")
    add("--output", type=Path, required=True, metavar="DIR", help="for the runs and the tables")
    add("--table", type=int, action="append", metavar="N", help="may be repeated; default: all")
    add("--figure", type=int, action="append", metavar="N", help="the same for a figure")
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
    add("--songs", type=Path, metavar="DIR", help="MoisesDB, for carvalho's results on songs")
    return parser
