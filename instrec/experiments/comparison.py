"""Runs side by side: pooled over seeds and folds, with intervals, and paired with a baseline."""

import json
import os
import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from instrec.console import say
from instrec.errors import InstrecError, suggest
from instrec.evaluation.intervals import Interval, intervals, paired_intervals
from instrec.experiments.comparison_table import ComparedRow, Comparison, Estimate
from instrec.experiments.finished_run import FinishedRun, differing, read_runs
from instrec.experiments.pairing import ScoredRun, by_clips, read_scored
from instrec.training.folder import recipe_of, saved_configs

_METRICS = ("f1_micro", "f1_macro", "f1_weighted", "map", "lrap", "frechet")
_SPLITS = ("test", "val")

_Group = list[FinishedRun]
_Reader = Callable[[Path, str], ScoredRun | None]


def compare(
    runs: Iterable[str | Path],
    baseline: str | Path | None = None,
    metrics: Sequence[str] | None = None,
    per_class: bool = False,
) -> Comparison:
    """A row for each set of runs that differ only in their seed and fold.

    Args:
        runs: Run folders.
        baseline: A run's folder, or a recipe's name. Its row comes first, and is subtracted
            from the others.
        metrics: Keys of `metrics.json`, such as `val/map`. One without a split, such as `map`, is
            of the test split for a run that was tested, and otherwise of the validation split.
        per_class: Add the F1 of each class.
    """
    base = None if baseline is None else _folder(baseline)
    given = [*map(_folder, [runs] if isinstance(runs, str | Path) else runs)]
    read = read_runs(_finished([*given, *([base] if base and saved_configs(base) else [])]))
    names = _metric_names(read, metrics)
    classes = _classes(read) if per_class else []
    wanted = [*names, *(f"f1/{name}" for name in classes)]
    known = {key for run in read for key in run.metrics}
    groups = _pool(read, by_split=not known.issuperset(wanted))
    if base:
        groups.insert(0, groups.pop(_find(base, groups)))
    rows, scored = _named_rows(groups), cache(read_scored)
    for row, group in zip(rows, groups, strict=True):
        keys = {name: name if name in known else f"{row.split}/{name}" for name in wanted}
        _estimate(row, group, keys, scored)
        if base and group is not groups[0]:
            _subtract(row, group, groups[0], keys, scored)
    return Comparison(rows, names, classes, rows[0].name if base else None)


def _folder(run: str | Path) -> Path:
    path = Path(run).expanduser()
    return path.parent if path.is_file() else path


def _finished(given: list[Path]) -> list[Path]:
    """Each once. `runs/*` also holds those that are under way or have failed."""
    unique: dict[Path, Path] = {}
    for folder in given:
        unique.setdefault(folder.resolve(), folder)
    if not (folders := list(unique.values())):
        raise InstrecError("There are no runs to compare.")
    begun = [f for f in folders if saved_configs(f) and not (f / "metrics.json").exists()]
    if begun == folders:
        return folders
    for folder in begun:
        say(f"Left out {folder}, which has no metrics.json yet.")
    return [folder for folder in folders if folder not in begun]


def _metric_names(runs: _Group, asked: Sequence[str] | None) -> list[str]:
    known = dict.fromkeys(key for run in runs for key in run.metrics)
    own = [key.partition("/")[2] for r in runs for key in r.metrics if key.startswith(r.split)]
    known |= dict.fromkeys(own)
    for name in asked or ():
        if name not in known:
            raise InstrecError(f"No run has the metric {name}. {suggest(name, known)[:300]}")
    return list(dict.fromkeys(asked or (name for name in _METRICS if name in known)))


def _classes(runs: _Group) -> list[str]:
    keys = (key for run in runs for key in run.metrics if key.startswith(f"{run.split}/f1/"))
    return sorted({key.split("/", 2)[2] for key in keys})


def _pool(runs: _Group, by_split: bool) -> list[_Group]:
    groups: dict[str, _Group] = {}
    for run in runs:
        groups.setdefault(json.dumps([run.settings, by_split and run.split]), []).append(run)
    return list(groups.values())


def _recipe(group: _Group) -> str:
    """`han`, of the folders han-fold0 and han-fold1, or of han/0 and han/1. A sweep's `trial`."""
    names = [re.sub(r"^(trial|winner)-[0-9a-f]{8}$", r"\1", recipe_of(r.folder)) for r in group]
    if len(set(names)) == 1 or len({re.sub(r"\d+", "", name) for name in names}) > 1:
        return names[0]
    start = os.path.commonprefix(names)  # noqa: RUF071 - these are names, not paths
    shared = re.sub(r"([-_.]+|^)(fold|seed)?[-_=]?\d*$", "", start)
    return shared or group[0].folder.absolute().parent.name


def _named_rows(groups: list[_Group]) -> list[ComparedRow]:
    recipes, rows = [_recipe(group) for group in groups], []
    for recipe, group in zip(recipes, groups, strict=True):
        siblings = [
            g[0].settings for other, g in zip(recipes, groups, strict=True) if other == recipe
        ]
        settings = differing(group[0].settings, siblings)
        name = " ".join([recipe, *(f"{key}={value}" for key, value in settings.items())])
        rows.append(ComparedRow(name, settings, [str(r.folder) for r in group], group[0].split))
    return rows


def _find(baseline: Path, groups: list[_Group]) -> int:
    """The row that has this run, or else the one row of this recipe or within this folder."""
    path = baseline.resolve()

    def is_named(group: _Group) -> bool:
        folders, recipe = [run.folder.resolve() for run in group], _recipe(group)
        return baseline == Path(recipe) or any(
            path == folder.parent / recipe or path in folder.parents for folder in folders
        )

    found = [n for n, group in enumerate(groups) if any(r.folder.resolve() == path for r in group)]
    found = found or [n for n, group in enumerate(groups) if is_named(group)]
    if not found:
        hint = suggest(baseline.name, dict.fromkeys(map(_recipe, groups)))
        raise InstrecError(f"The baseline {baseline} is no finished run, and no row. {hint}")
    if len(found) > 1:
        raise InstrecError(
            f"The baseline {baseline} fits {len(found)} rows. Name one run's folder, such as "
            f"{groups[found[0]][0].folder}."
        )
    return found[0]


def _scored(group: _Group, split: str, read: _Reader) -> list[ScoredRun]:
    """Of all the runs that were scored on the split, or of none."""
    runs = [read(run.folder, split) for run in group if f"{split}/clips" in run.metrics]
    return [] if None in runs else [run for run in runs if run]


def _splits(row: ComparedRow, keys: dict[str, str]) -> list[str]:
    used = [key for name, key in keys.items() if name in row.metrics]
    return [split for split in _SPLITS if any(key.startswith(f"{split}/") for key in used)]


def _estimate(row: ComparedRow, group: _Group, keys: dict[str, str], read: _Reader) -> None:
    bounds: dict[str, Interval] = {}
    for name, key in keys.items():
        if values := [run.metrics[key] for run in group if key in run.metrics]:
            deviation = statistics.stdev(values) if len(values) > 1 else None
            row.metrics[name] = Estimate(key, statistics.mean(values), deviation)
    for split in _splits(row, keys):
        if not (runs := _scored(group, split, read)):
            row.note("It has no intervals, as not all of its runs have saved their predictions.")
            continue
        sets = by_clips(runs)
        found = intervals(*(outcomes for each in sets for outcomes in each.values()))
        bounds |= {f"{split}/{key}": interval for key, interval in found.items()}
        if not found:
            row.note("It has no intervals, which need clips of two recordings or more.")
        if len(sets) > len({run.fold for run in group}):
            row.note("Its runs have the same settings, but were scored on different clips.")
    for name, estimate in row.metrics.items():
        row.metrics[name] = replace(estimate, interval=bounds.get(estimate.key))
    folds, all_folds = Counter(run.fold for run in group), group[0].settings.get("data.folds")
    if None not in folds and str(len(folds)) != all_folds:
        row.note(f"It has {len(folds)} of its {all_folds} folds.")
    if len(set(folds.values())) > 1:
        row.note("Some of its folds have more runs than others, and so count for more.")


def _subtract(
    row: ComparedRow, group: _Group, baseline: _Group, keys: dict[str, str], read: _Reader
) -> None:
    """Each fold's mean over its seeds is paired with the baseline's mean on the same clips."""
    for split in _splits(row, keys):
        if split != baseline[0].split and any(f"{split}/{n}" == key for n, key in keys.items()):
            row.note("It is not paired: only one of it and the baseline was tested.")
            return
        ours, theirs = _scored(group, split, read), _scored(baseline, split, read)
        if not ours or not theirs:
            row.note(f"It is not paired, which needs its and the baseline's {split} predictions.")
            continue
        runs = [*ours, *theirs]
        sets = by_clips(runs)
        sides = [([n for n in s if n < len(ours)], [n for n in s if n >= len(ours)]) for s in sets]
        pairs = [(new, old) for new, old in sides if new and old]
        if not pairs:
            row.note("It is not paired: the baseline was scored on different clips or labels.")
            continue
        if len(pairs) < len(sets):
            row.note(
                f"Its differences are from the {len(pairs)} of {len(sets)} sets of clips on which "
                "both it and the baseline were scored."
            )
        named = {n: outcomes for each in sets for n, outcomes in each.items()}
        bounds = paired_intervals(
            [([named[n] for n in a], [named[n] for n in b]) for a, b in pairs]
        )
        for name, estimate in row.metrics.items():
            prefix, _, key = estimate.key.partition("/")
            values = [run.metrics.get(estimate.key) for run in runs]
            if prefix == split and (difference := _difference(values, pairs)) is not None:
                row.metrics[name] = replace(
                    estimate, difference=difference, difference_interval=bounds.get(key)
                )


def _difference(
    values: list[float | None], pairs: list[tuple[list[int], list[int]]]
) -> float | None:
    differences = []
    for pair in pairs:
        new, old = ([v for n in side if (v := values[n]) is not None] for side in pair)
        if new and old:
            differences.append(statistics.mean(new) - statistics.mean(old))
    return statistics.mean(differences) if differences else None
