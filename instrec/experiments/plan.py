"""From a paper's tables to the commands that they need, each once, in a working order."""

import json
import shlex
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from pathlib import Path
from string import Template

from instrec.errors import InstrecError
from instrec.experiments.paper import Paper, PaperTable, Size

_TRAINER_COMMANDS = ("fit", "test")
# Lightning would take every GPU of a host, and so multiply the paper's batch size.
_ONE_DEVICE = "--trainer.devices=1"


@dataclass(frozen=True, eq=False)
class Step:
    """One command.

    Attributes:
        name: The same for every seed.
        args: The command line, after `instrec`.
        portable: The same, without the seed and the paths of runs, to compare with an earlier one.
        needs: The steps whose folders it reads.
    """

    name: str
    folder: Path
    args: tuple[str, ...]
    portable: tuple[str, ...]
    needs: tuple["Step", ...]

    @property
    def result(self) -> Path:
        """The file that appears, whole, when the step has finished."""
        return self.folder / ("generated.json" if self.args[0] == "generate" else "metrics.json")

    @property
    def prints_result(self) -> bool:
        return self.args[0] not in (*_TRAINER_COMMANDS, "generate")


@dataclass(frozen=True)
class Plan:
    """A paper, and the user's choices.

    Attributes:
        flags: The user's `--data` and `--trainer` flags, each as `--name=value`.
        overridden: The options that these flags and their files set, such as `data.batch_size`.
        classes: The dataset's classes, each with its `$count`.
        paths: The values of `$root` and `$songs`.
        monitor: Replaces the paper's validation metric, in each run that sets its optimiser.
    """

    paper: Paper
    size: Size
    output: Path
    flags: Sequence[str] = ()
    overridden: Set[str] = frozenset()
    classes: Mapping[str, int] = field(default_factory=dict)
    paths: Mapping[str, str] = field(default_factory=dict)
    monitor: str | None = None

    def steps(self, tables: Iterable[int], seeds: int, figures: Iterable[int] = ()) -> list[Step]:
        """Each step follows those that it needs, and all steps of a seed precede the next seed."""
        parts = [*(self.paper.tables[n] for n in tables), *(self.paper.figures[n] for n in figures)]
        runs = dict.fromkeys(run for part in parts for run in self.runs_of(part))
        found: dict[Path, Step] = {}
        for seed in range(seeds):
            for run in runs:
                self._add(run, seed, None, found)
        return list(found.values())

    def runs_of(self, table: PaperTable) -> list[str]:
        rows = table.sources(self.size, self.classes).values()
        return [source.run for row in rows for source in row.values()]

    def folder(self, run: str, seed: int) -> Path:
        return self.output / f"seed-{seed}" / run

    def trainer_flags(self, words: Sequence[str] = ()) -> list[str]:
        """The paper's dataset and `words`, each option once, without those that the user sets."""
        flags = {}
        for word in [*shlex.split(self.paper.data), _ONE_DEVICE, *words]:
            name = word.partition("=")[0].removeprefix("--")
            if name not in self.overridden:
                flags[name] = word
            elif "$" in word:
                raise InstrecError(f"These tables set --{name} themselves. Leave it out.")
        return sorted(flags.values(), key=lambda word: not word.startswith("--config="))

    def _add(
        self,
        run: str,
        seed: int,
        instrument: str | None,
        found: dict[Path, Step],
        waiting: tuple[str, ...] = (),
    ) -> Step:
        if run in waiting:
            raise InstrecError(f"In the paper's file, the run {run} needs itself.")
        name = f"{run}/{instrument}" if instrument else run
        folder = self.output / name if instrument else self.folder(run, seed)
        if folder in found:
            return found[folder]
        command, *words = self.paper.words(run, self.size)
        if self.monitor and any(word.startswith("--model.optimizer") for word in words):
            words.append(f"--model.optimizer.monitor={self.monitor}")
        needs: dict[str, list[Step]] = {}
        for other in Template(" ".join(words)).get_identifiers():
            if other in self.paper.runs:
                generators = [name for name, count in self.classes.items() if count]
                each = [instrument] if instrument else generators
                needs[other] = [
                    self._add(other, seed, one, found, (*waiting, run))
                    for one in (each if other in self.paper.per_class else [None])
                ]
        given = {key: [value] for key, value in self.paths.items()}
        if instrument:
            given |= {"class": [instrument], "count": [str(self.classes[instrument])]}
        own = {"folder": [str(folder)], "seed": [str(0 if instrument else seed)]}
        own |= {other: [str(step.folder) for step in steps] for other, steps in needs.items()}
        user: Sequence[str] = ()
        if command in _TRAINER_COMMANDS:
            words = self.trainer_flags([*words, "--seed_everything=$seed", "--run_dir=$folder"])
            user = self.flags
        found[folder] = Step(
            name,
            folder,
            (command, *(_fill(word, given | own) for word in words), *user),
            (command, *(_fill(word, given | {key: [key] for key in own}) for word in words), *user),
            tuple(step for steps in needs.values() for step in steps),
        )
        return found[folder]


def _fill(word: str, values: Mapping[str, list[str]]) -> str:
    """`word` with its `$names` replaced. In `[$a,$b]`, a name may stand for several folders."""
    flag, _, items = word.partition("=[$")
    try:
        if items:
            listed = [each for name in items[:-1].split(",$") for each in values[name]]
            return f"{flag}={json.dumps(listed, ensure_ascii=False)}"
        return Template(word).substitute({name: "".join(each) for name, each in values.items()})
    except (KeyError, ValueError) as error:
        raise InstrecError(f"In the paper's file, {word} names no run and no value.") from error
