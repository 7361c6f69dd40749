"""`instrec sweep`: run a W&B sweep file without a server."""

import argparse
from pathlib import Path

from instrec.cli.fit_flags import parse_with_fit_flags
from instrec.console import printable, quote


def main(args: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="instrec sweep",
        description="Run the grid or random search of a W&B sweep file without a server, and test "
        "only the winner. Run it again to resume. Several copies share the work.",
        epilog="Flags of `fit`, such as --data.root DIR or --trainer.max_epochs 5, are passed on "
        "to every trial.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="a sweep file, or a packaged one such as han.yaml")
    add("--output", type=Path, required=True, metavar="DIR", help="for the runs")
    add("--count", type=int, metavar="N", help="the number of trials; default: the file's run_cap")
    add("--dry-run", action="store_true", help="print the trials that are left, and run none")
    groups = ("data", "model", "trainer", "optimizer", "lr_scheduler", "report", "log_model")
    options, flags = parse_with_fit_flags(parser, args, groups)

    from instrec.experiments.scheduler import command_line, exit_status
    from instrec.experiments.sweep import flags_of, sweep

    done = sweep(options.file, options.output, flags, count=options.count, dry_run=options.dry_run)
    if options.dry_run:
        print("".join(f"{command_line(step)}\n" for step in done.left), end="")
    if done.trials:
        done.trials.print()
    if done.winner is not None:
        print(
            printable(
                f"Winner: {' '.join(map(quote, flags_of(done.winner))) or 'the only setting'}"
            )
        )
    if done.test:
        done.test.print()
    return exit_status(done.failed)
