"""Running the steps, alone or beside other copies of the command."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from filelock import Timeout

from instrec.console import quote, say
from instrec.errors import InstrecError
from instrec.experiments.output_folder import OutputFolder
from instrec.experiments.plan import Step
from instrec.files.storage import write_text
from instrec.training.launch import is_one_of_several

_POLL_SECONDS = 5.0
_STDERR = 2


def command_line(step: Step) -> str:
    """The step as it is typed in a shell."""
    line = " ".join(["instrec", *map(quote, step.args)])
    return f"{line} > {quote(step.result)}" if step.prints_result else line


def check_alone(command: str) -> None:
    if is_one_of_several():
        raise InstrecError(f"Start each copy of `{command}` by itself, such as in a job array.")


def unfinished(steps: Sequence[Step]) -> list[Step]:
    return [step for step in steps if not step.result.exists()]


def exit_status(failed: Sequence[Step]) -> int:
    """Names the steps that have failed."""
    if failed:
        say("\n  ".join(["These runs failed:", *(str(step.folder) for step in failed)]))
    return int(bool(failed))


def work(
    steps: Sequence[Step], record: OutputFolder, after_step: Callable[[], object]
) -> list[Step]:
    """Take the first step that is ready and free, until none is left. Returns those that failed.

    A step that another copy is running is waited for only if a step here needs its result.
    """
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # So that the run ends too.
    try:
        return _work(steps, record, after_step)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _work(
    steps: Sequence[Step], record: OutputFolder, after_step: Callable[[], object]
) -> list[Step]:
    failed: list[Step] = []
    announced = False
    while True:
        left = _left(steps, failed)
        ready = [step for step in left if not set(step.needs).intersection(left)]
        if step := next((step for step in ready if _attempt(step, record)), None):
            if not step.result.exists():
                failed.append(step)
            after_step()
            announced = False
        elif len(ready) == len(left):
            if left:
                say(f"Other copies are running the last {len(left)} runs, and will add them.")
            return failed
        else:
            if not announced:
                say(f"Waiting for {ready[0].folder}, which another copy is running.")
            announced = True
            time.sleep(_POLL_SECONDS)


def execute(step: Step, lock_descriptor: int) -> tuple[int, str]:
    """Run a step in a process of its own. Returns its exit status, and the result if it prints it.

    The process inherits the lock, so the step stays taken if it outlives this one.
    """
    with subprocess.Popen(
        [sys.executable, "-m", "instrec", *step.args],
        stdout=subprocess.PIPE if step.prints_result else _STDERR,
        encoding="utf-8",
        pass_fds=[lock_descriptor] if os.name == "posix" else [],
    ) as process:
        try:
            printed = process.communicate()[0]
        except BaseException:
            process.terminate()
            with suppress(KeyboardInterrupt):
                process.wait()
            process.kill()
            raise
    return process.returncode, printed


def _left(steps: Sequence[Step], failed: Sequence[Step]) -> list[Step]:
    """The unfinished steps that can still finish. A step's needs come before it."""
    hopeless, left = set(failed), []
    for step in steps:
        if step.result.exists():
            continue
        if step in hopeless or hopeless.intersection(step.needs):
            hopeless.add(step)
        else:
            left.append(step)
    return left


def _attempt(step: Step, record: OutputFolder) -> bool:
    """Run the step, unless another copy has taken it."""
    lock = record.lock(step.folder.relative_to(record.folder))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return False
    try:
        if not step.result.exists():  # Another copy may have finished it just now.
            record.begin(step)
            say(f"\n{command_line(step)}")
            status, printed = execute(step, lock._context.lock_file_fd)
            if status == 0 and step.prints_result:
                write_text(step.result, printed)
            if not step.result.exists():
                say(f"{step.folder} has failed, with the exit status {status}.")
                with suppress(OSError):
                    step.folder.rmdir()  # If it is empty, other settings may be tried in it.
    finally:
        lock.release()
    return True
