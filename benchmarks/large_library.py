"""What `instrec tag` costs for many files besides decoding and the model.

    python benchmarks/large_library.py [--files 10000] [--runs 5] [--page page.html]

The library is made of copies of the demo pieces. Each piece is tagged once, and the command is
then handed those answers, so that only listing, checking, saving and formatting are timed.
"""

import argparse
import contextlib
import io
import os
import shutil
import statistics
import tempfile
import time
import tracemalloc
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from unittest import mock

import instrec
from instrec.cli import main as command
from instrec.inference.result import Result

PIECES = sorted(Path(instrec.__file__).with_name("data").glob("demo_clips/test/*.ogg"))


def spread(values: list[float]) -> str:
    return f"{statistics.median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def make_library(folder: Path, count: int) -> None:
    for index in range(count):
        piece, album = PIECES[index % len(PIECES)], folder / f"album {index // 10:04}"
        album.mkdir(parents=True, exist_ok=True)
        shutil.copy(piece, album / piece.name)


def time_command(folder: Path, runs: int) -> None:
    recognizer = instrec.Recognizer.load("music")
    answers = {Path(str(r.path)).name: r for r in recognizer.tag_files(PIECES, timeline=True)}

    def tag_files(paths: Iterable[str], *, timeline: bool) -> Iterator[Result]:
        for path in paths:
            answer = answers[path.rpartition(os.sep)[2]]
            lanes = answer.timeline if timeline else None
            yield replace(answer, path=path, scores=dict(answer.scores), timeline=lanes)

    def run(options: str) -> float:
        start = time.process_time()
        with (
            mock.patch.object(instrec.Recognizer, "load", return_value=recognizer),
            mock.patch.object(recognizer, "tag_files", tag_files),
            Path(os.devnull).open("w") as nowhere,
            contextlib.redirect_stdout(nowhere),
            contextlib.redirect_stderr(io.StringIO()),
            contextlib.chdir(folder),
        ):
            assert command(["tag", "music", *options.split()]) == 0
        return time.process_time() - start

    for options in (
        "--format jsonl",
        "--output tags.jsonl",
        "--output tags.jsonl --resume",
        "--report page.html",
    ):
        seconds = [run(options) for _ in range(runs)]
        tracemalloc.start()
        run(options)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{options:<30} {spread(seconds)} s of CPU, {peak:.1f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=10_000)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--page", type=Path, help="keep a copy of the page here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        make_library(folder / "music", options.files)
        time_command(folder, options.runs)
        if options.page:
            shutil.copy(folder / "page.html", options.page)


if __name__ == "__main__":
    main()
