"""`instrec fit`, `validate`, `test` and `predict`."""

from lightning.pytorch.utilities.exceptions import SIGTERMException

from instrec.training.commands import run_command


def main(args: list[str]) -> int:
    try:
        run_command(args[0], args[1:])
    except SIGTERMException:  # It would exit with 0, and a job script would take that for done.
        return 143
    return 0
