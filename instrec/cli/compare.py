"""`instrec compare`: runs side by side. Runs that differ only in their seed are pooled."""

import argparse
import json
import statistics
from pathlib import Path

import yaml

from instrec.console import print_table
from instrec.errors import InstrecError, suggest
from instrec.files.tables import read_text
from instrec.training.defaults import with_defaults
from instrec.training.folder import INCIDENTAL, flatten, recipe_of, saved_configs

_METRICS = ("f1_micro", "f1_macro", "f1_weighted", "map", "lrap", "frechet")
_MEMBERS = "model.members"

Settings = dict[str, str]


def main(args: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="instrec compare", description="Print runs side by side.")
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="a run's folder")
    parser.add_argument(
        "--metrics", "--figures", nargs="+", metavar="KEY", help="keys of metrics.json"
    )
    options = parser.parse_args(args)
    groups: dict[tuple[str, str], list[dict[str, float]]] = {}
    names: dict[str, str] = {}
    folders = dict.fromkeys(run.parent if run.is_file() else run for run in options.runs)
    read = [_read(folder, fill=False) for folder in folders]
    # A run lacks the options that came after it. Finding their defaults takes seconds.
    if _some_lack_options([settings for settings, _ in read]):
        read = [_read(folder, fill=True) for folder in folders]
    for folder, (settings, metrics) in zip(folders, read, strict=True):
        text = json.dumps(settings)
        groups.setdefault((names.setdefault(text, recipe_of(folder)), text), []).append(metrics)
    known = list(dict.fromkeys(key for runs in groups.values() for run in runs for key in run))
    split = "test" if "test/clips" in known else "val"
    keys = options.metrics or [key for name in _METRICS if (key := f"{split}/{name}") in known]
    for key in keys:
        if key not in known:
            raise InstrecError(f"No run has the metric {key}. {suggest(key, known)[:300]}")
    rows = []
    for (name, settings_text), runs in groups.items():
        siblings = [json.loads(other) for recipe, other in groups if recipe == name]
        differing = _differing(json.loads(settings_text), siblings)
        cells = [_cell([run[key] for run in runs if key in run]) for key in keys]
        rows.append([" ".join([name, *differing]), str(len(runs)), *cells])
    print_table(["recipe", "runs", *keys], rows)
    return 0


def _some_lack_options(runs: list[Settings]) -> bool:
    kinds = [(run.get("model.class_path"), run.get("data.class_path")) for run in runs]
    return len(set(zip(kinds, map(frozenset, runs), strict=True))) > len(set(kinds))


def _read(folder: Path, fill: bool) -> tuple[Settings, dict[str, float]]:
    if not saved_configs(folder) or not (folder / "metrics.json").is_file():
        raise InstrecError(
            f"{folder} is not a finished run: it needs config.yaml and metrics.json."
        )
    try:
        return _settings(folder, fill), dict(json.loads(read_text(folder / "metrics.json")))
    except (yaml.YAMLError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InstrecError(f"The config or the metrics of {folder} are damaged.") from error


def _settings(folder: Path, fill: bool) -> Settings:
    """All but the seed. An ensemble's members count by their settings, not by their folders."""
    flat = flatten(yaml.safe_load(read_text(saved_configs(folder)[-1])))
    settings = {
        key: str(value)
        for key, value in sorted((with_defaults(flat) if fill else flat).items())
        if value is not None and not key.startswith(("seed_everything", *INCIDENTAL))
    }
    names = []
    for number, member in enumerate(flat.get(_MEMBERS) or (), 1):
        path = Path(member)
        run = path.parent if path.name == "model.safetensors" else path
        if path.is_absolute() and saved_configs(run):  # Otherwise it is a named or a lone model.
            own = _settings(run, fill)
            member = own["model.class_path"].rpartition(".")[2]
            settings |= {f"member{number}.{key}": value for key, value in own.items()}
        names.append(member)
    return settings | ({_MEMBERS: f"[{','.join(names)}]"} if names else {})


def _differing(settings: Settings, siblings: list[Settings]) -> list[str]:
    """The members' own settings are named only to tell apart ensembles of the same networks."""
    alike = [each for each in siblings if each.get(_MEMBERS) == settings.get(_MEMBERS)]
    return [
        f"{key}={value}"
        for key, value in settings.items()
        if any(each.get(key) != value for each in (alike if key.startswith("member") else siblings))
    ]


def _cell(values: list[float]) -> str:
    """The mean, and the sample deviation of several."""
    deviation = f" ± {statistics.stdev(values):.3f}" if len(values) > 1 else ""
    return f"{statistics.mean(values):.3f}{deviation}" if values else ""
