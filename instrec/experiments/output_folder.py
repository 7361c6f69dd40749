"""The record of the settings in an output folder, so that it never holds two kinds of run."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock
from pydantic import TypeAdapter, ValidationError

from instrec.errors import InstrecError
from instrec.experiments.inputs import settings_of
from instrec.experiments.plan import Step
from instrec.files.outputs import Output, check_outputs
from instrec.files.storage import write_text
from instrec.training.defaults import with_defaults

Settings = dict[str, Any]


@dataclass
class State:
    """`shared` holds for the whole folder. `tables`, `figures` and `seeds` are all asked for."""

    shared: Settings
    tables: list[int] = field(default_factory=list)
    seeds: int = 0
    runs: dict[str, Settings] = field(default_factory=dict)
    figures: list[int] = field(default_factory=list)


def begun_with(record: Path) -> Settings | None:
    """The shared settings in a folder's record. `OutputFolder` says why one cannot be read."""
    try:
        return TypeAdapter(State).validate_json(record.read_bytes()).shared
    except (OSError, ValidationError):
        return None


@dataclass(frozen=True)
class OutputFolder:
    """The record of `folder`.

    Attributes:
        command: `reproduce` or `sweep`. It names the record's file.
        results: The other files that the command writes.
        shared: What every run of the folder must have in common, such as the dataset.
    """

    folder: Path
    command: str
    results: tuple[str, ...]
    shared: Settings

    @property
    def path(self) -> Path:
        return self.folder / f"{self.command}.json"

    def check(self, steps: Iterable[Step]) -> None:
        """Refuse a folder that holds anything that these steps and settings would not make."""
        steps = list(steps)
        check_outputs([Output(self.path, lambda _: True)])  # `_read` checks its content.
        results = [self.folder / name for name in self.results]
        taken = [path for path in [*results, *(step.folder for step in steps)] if path.exists()]
        if taken and not self.path.exists():
            raise InstrecError(f"{taken[0]} is not from `{self.command}`. Give another --output.")
        state = self._read()
        for step in {step.name: step for step in steps}.values():
            self._check_step(state, step)

    def begin(self, step: Step) -> None:
        """Note a step's settings as they are now: a recipe may have changed since the start."""
        with self.locked() as state:
            self._check_step(state, step)
            state.runs[step.name] = self._settings(state, step)
            step.folder.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def locked(self) -> Iterator[State]:
        """The state, which no other copy can change until it has been written back."""
        with self.lock(self.command):
            yield (state := self._read())
            write_text(self.path, json.dumps(asdict(state), indent=1) + "\n")

    def lock(self, name: str | Path) -> Any:
        """A lock of the operating system, which ends with its process."""
        path = self.folder / ".locks" / f"{name}.lock"
        path.parent.mkdir(parents=True, exist_ok=True)
        return FileLock(path)

    def _read(self) -> State:
        if not self.path.exists():
            return State(self.shared)
        try:
            state = TypeAdapter(State).validate_json(self.path.read_bytes())
        except ValidationError as error:
            raise InstrecError(f"{self.path} is damaged. Give another --output.") from error
        if change := _difference(state.shared, self.shared):
            raise InstrecError(f"{self.folder} was begun with {change}. Give another --output.")
        return state

    def _check_step(self, state: State, step: Step) -> None:
        folders = [self.folder / step.name, *self.folder.glob(f"seed-*/{step.name}")]
        begun = [folder for folder in folders if folder.exists()]
        if not begun or step.name not in state.runs:
            return
        if change := _difference(state.runs[step.name], self._settings(state, step)):
            raise InstrecError(
                f"{begun[0]} was begun with {change}.\nGive another --output, or delete that run "
                "for every seed, and the runs that are made from it."
            )

    def _settings(self, state: State, step: Step) -> Settings:
        """Those on record if they mean the same, since later steps have recorded their hash."""
        settings = settings_of(step.portable)
        if step.needs:
            needs = [self._settings(state, each) for each in step.needs]
            earlier = json.dumps(needs, sort_keys=True)
            settings = settings | {"inputs": hashlib.sha256(earlier.encode()).hexdigest()[:12]}
        recorded = state.runs.get(step.name, settings)
        return settings if _difference(recorded, settings) else recorded


def _difference(old: Settings, new: Settings) -> str | None:
    """A recipe may come to name a default. With a checkpoint, its run has the defaults."""
    if old == new:
        return None
    meant = [each if "ckpt_path" in each else with_defaults(each) for each in (old, new)]
    for key in old | new:
        if meant[0].get(key) != meant[1].get(key):
            return f"{key} {old.get(key, 'unset')}, which is now {new.get(key, 'unset')}"
    return None
