"""`instrec embed`: write a model's embeddings of audio files, for search and clustering."""

import argparse
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from instrec.console import printable, progress, say
from instrec.errors import AudioError, InstrecError
from instrec.files.outputs import Output, check_outputs, model_files
from instrec.files.storage import atomic_path
from instrec.library.inputs import Inputs


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="instrec embed",
        description="Write the arrays `paths` and `embeddings`, with a row for each file.",
    )
    add = parser.add_argument
    add("paths", nargs="+", metavar="PATH", help="audio files, folders or playlists, as for `tag`")
    add("--output", type=Path, required=True, metavar="FILE.npz")
    add(
        "--model",
        action="append",
        metavar="NAME_OR_FILE",
        help="as for `tag` (default: music); repeat it to join the embeddings of several",
    )
    add(
        "--per-window",
        action="store_true",
        help="a row for each window that holds sound, with `starts` and `ends` in seconds",
    )
    add("--device", default="auto", help="cpu, cuda, cuda:1, mps; default: the quicker for the job")
    add("--trust-code", action="store_true", help="import the classes that a model file names")
    return parser


def main(args: list[str]) -> int:
    options = _parser().parse_intermixed_args(args)
    inputs, names = Inputs.of(options.paths), options.model or ["music"]
    if not inputs.files:
        raise InstrecError(f"There are no audio files in {', '.join(options.paths)}.")
    models = [file for name in names for file in model_files(name)]
    used: list[str | Path] = [*inputs.files, *inputs.playlists, *models]
    check_outputs([Output(options.output, _is_embeddings)], used)

    from instrec.inference.devices import usable_device
    from instrec.inference.embeddings import embed_sources
    from instrec.inference.named import open_models
    from instrec.inference.source import Source

    model, _ = open_models(names, usable_device(options.device), trust_code=options.trust_code)
    sources = [Source(path) for path in inputs.files]
    paths, rows, failed = [], [], len(inputs.unreadable)
    for folder, cause in inputs.unreadable.items():
        say(f"Error: {printable(folder)}: {cause}")
    with closing(embed_sources(model, sources, options.per_window)) as outcomes:
        shown = progress(sources, len(sources), "Embedding")
        for source, outcome in zip(shown, outcomes, strict=True):
            if isinstance(outcome, AudioError):
                say(f"Error: {printable(source.path)}: {outcome}")
                failed += 1
                continue
            if warning := source.warning or (not outcome.values.any() and "it is silent"):
                say(f"Warning: {printable(source.path)}: {warning}")
            paths += [source.path] * len(outcome.values)
            rows.append(outcome)
    if not rows:
        say("No file could be read, so nothing was written.")
        return 1
    arrays: dict[str, Any] = {
        "paths": np.array(paths, str),
        "embeddings": np.concatenate([row.values for row in rows]),
    }
    if options.per_window:
        arrays["starts"], arrays["ends"] = np.concatenate([row.spans for row in rows]).T
    with atomic_path(options.output) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)
    count, size = arrays["embeddings"].shape
    say(f"Wrote {count} embeddings of {size} values to {options.output}.")
    return int(failed > 0)


def _is_embeddings(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return set(archive.namelist()) - {"starts.npy", "ends.npy"} == {
            "paths.npy",
            "embeddings.npy",
        }
