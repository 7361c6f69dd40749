"""Measure a model's timelines and leads, without and with its decoding; see docs/timelines.md.

python benchmarks/music_timelines.py TABLE STEMS CACHE [--model accurate] [--fit OUTPUT]

TABLE lists songs as for music_songs.py, and STEMS is what music_stems.py wrote. Half of the songs,
by a hash of their names, and STEMS/held_out choose nothing. The window scores are kept in the
folder CACHE, so that only the first call runs the network.
"""

import argparse
import csv
import hashlib
import zlib
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from music_songs import BAND, COARSE, MIN_SONGS, column
from sklearn.metrics import precision_recall_fscore_support

from instrec.evaluation.scoring import predict_clips
from instrec.evaluation.timelines import TimelineEvaluation
from instrec.inference.decoding import Decoding
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model, Predictions
from instrec.inference.model_file import save_model
from instrec.inference.named import open_model
from instrec.inference.result import Result, summarise
from instrec.inference.timeline import Span, spans
from instrec.inference.window_scores import WindowScores, frame_count
from instrec.labels.clip import Clip

PARTS = ("fit", "held_out")
FAINT_SLOPE = 0.2  # Not fitted, since few windows of these recordings are faint.
GRID = {
    "solo_score": (0.6, 0.7, 0.8, 0.9),
    # The stems would take a higher onset, but it thins the lanes of dense songs, which score lower.
    "onset": (1.0, 1.15, 1.3),
    "release": (0.5, 0.7, 0.85, 1.0),
}
# Classes that share a weight in the choice of the lead, and the weights to try. Others have 1.
_CHORDS = ("piano", "organ", "synthesizer", "harp", "guitar", "acoustic_guitar", "electric_guitar")
_RHYTHM = ("drums", "bass", "bass_guitar", "double_bass")
ROLES = {
    _RHYTHM: (1.0, 0.8, 0.6, 0.5, 0.4, 0.3, 0.2),
    _CHORDS: (1.0, 0.9, 0.8, 0.7, 0.6),
    ("voice",): (1.0, 1.25, 1.5, 2.0, 3.0),
}


def part_of(recording: str) -> str:
    return PARTS[zlib.crc32(recording.encode()) % 2]


def read_rows(table: Path) -> list[dict]:
    rows = csv.DictReader(table.read_text(encoding="utf-8").splitlines())
    return [row | {"path": table.parent / row["path"]} for row in rows]


def cache_file(cache: Path, weights: str, path: Path) -> Path:
    return cache / f"{weights}-{zlib.crc32(path.read_bytes()):08x}-{path.stem}.npz"


def weights_name(model: Model) -> str:
    arrays = (array.tobytes() for _, array in sorted(model.weights().items()))
    return f"{model.spec.architecture}-{hashlib.sha256(b''.join(arrays)).hexdigest()[:8]}"


def predictions(model: Model | Ensemble, paths: list[Path], cache: Path) -> dict[Path, Predictions]:
    found: dict[Path, dict] = {path: {} for path in paths}
    for member in model.models():
        name = weights_name(member)
        files = {path: cache_file(cache, name, path) for path in found}
        missing = [Clip(path, frozenset()) for path, file in files.items() if not file.exists()]
        for index, scored in predict_clips(member, missing)[0].items():
            arrays = {key: each for key, each in vars(scored[member]).items() if each is not None}
            np.savez(files[missing[index].path], **arrays)
        for path, file in files.items():
            with np.load(file) as arrays:
                found[path][member] = WindowScores(**{key: arrays[key][()] for key in arrays})
    return found


class Part:
    """The songs, the pieces of stems and the lead excerpts of one half."""

    def __init__(self, model: Model | Ensemble, args: argparse.Namespace, name: str) -> None:
        songs = read_rows(args.table)
        labels = sorted({label for row in songs for label in row["labels"].split(";") if label})
        counts = column(songs, "labels", labels).sum(axis=0)
        self.labels = [label for label, n in zip(labels, counts, strict=True) if n >= MIN_SONGS]
        self.songs = [row for row in songs if part_of(row["path"].stem) == name]
        self.leads = read_rows(args.stems / name / "leads" / "labels.csv")
        self.pieces = defaultdict(list)
        for row in read_rows(args.stems / name / "timelines" / "labels.csv"):
            self.pieces[row["path"]] += [
                Span(row["labels"], float(row["start"]), float(row["end"]))
            ]
        paths = [*(row["path"] for row in self.songs + self.leads), *self.pieces]
        self.model, self.predictions = model, predictions(model, paths, args.cache)

    def score(self, decoding: Decoding) -> None:
        """Compute the files' and the frames' scores, which only the faint windows change."""
        first, self.scores, self.leading = self.model.models()[0], {}, {}
        first.spec = replace(first.spec, decoding=decoding)
        for path, each in self.predictions.items():
            duration = float(each[first].duration)
            frames = self.model.frame_scores(each, frame_count(duration))
            self.scores[path] = duration, self.model.clip_scores(each), frames
            self.leading[path] = self.model.lead_scores(each)

    def tag(self, path: Path, decoding: Decoding) -> Result:
        (duration, scores, frames), spec = self.scores[path], self.model.spec
        result = summarise(None, duration, scores, spec, decoding, self.leading[path])
        rule = spec.class_names, spec.thresholds, duration, spec.top
        return replace(result, timeline=spans(frames, *rule, decoding, result.instruments))

    def timelines(self, decoding: Decoding) -> dict[str, float]:
        results = [self.tag(row["path"], decoding) for row in self.songs]
        lanes = [{span.instrument for span in each.timeline} for each in results]
        classical = np.array([row["set"] == "classical" for row in self.songs])
        known = ~column(self.songs, "unknown", self.labels) & ~classical[:, None]
        truth = column(self.songs, "labels", self.labels)[known]

        def rates(named: list) -> tuple:
            found = [[not {*COARSE.get(n, [n])}.isdisjoint(e) for n in self.labels] for e in named]
            return precision_recall_fscore_support(truth, np.array(found)[known], average="binary")

        pairs = [(true, self.tag(path, decoding).timeline) for path, true in self.pieces.items()]
        stems = TimelineEvaluation.of(pairs, self.model.spec.class_names).metrics
        band = np.array([not each.isdisjoint(BAND) for each in lanes])
        agree = [own == set(each.instruments) for own, each in zip(lanes, results, strict=True)]
        return {
            **dict(
                zip(("lanes' precision", "lanes' recall", "lanes' F1"), rates(lanes), strict=False)
            ),
            "list's F1": rates([each.instruments for each in results])[2],
            "lanes equal the list": np.mean(agree),
            "band in classical": band[classical].mean(),
            "F1 by the second": stems["segment/f1_micro"],
            "F1 by event": stems["event/f1_micro"],
        }

    def lead_named(self, decoding: Decoding) -> float:
        return np.mean(
            [self.tag(row["path"], decoding).lead == row["labels"] for row in self.leads]
        )

    def lead_possible(self, decoding: Decoding) -> float:
        """Songs have no labelled lead. It should be the singer, or else a labelled instrument
        that is not drums or a bass."""
        right = []
        for row in self.songs:
            labels = {
                name for each in row["labels"].split(";") for name in COARSE.get(each, [each])
            }
            if row["set"] != "classical":
                possible = labels & {"voice"} or labels - {*_RHYTHM}
                right.append(self.tag(row["path"], decoding).lead in possible)
        return np.mean(right)

    def lead_figures(self, decoding: Decoding) -> dict[str, float]:
        return {
            "lead named": self.lead_named(decoding),
            "song's lead possible": self.lead_possible(decoding),
        }


def fit(part: Part, decoding: Decoding) -> Decoding:
    """Two rounds through the grid, one setting at a time. A tie goes to the first value."""

    def merit(candidate: Decoding) -> float:
        figures = part.timelines(candidate)
        return figures["F1 by the second"] + figures["lanes' F1"] - figures["band in classical"]

    part.score(decoding)
    for name, values in [*GRID.items()] * 2:
        decoding = max((replace(decoding, **{name: value}) for value in values), key=merit)
    for role, values in [*ROLES.items()] * 2:
        weights = (decoding.lead_weights | dict.fromkeys(role, weight) for weight in values)
        candidates = (replace(decoding, lead_weights=each) for each in weights)
        decoding = max(candidates, key=lambda each: sum(part.lead_figures(each).values()))
    return decoding


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("table", "stems", "cache"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--model", default="music")
    parser.add_argument(
        "--fit",
        type=Path,
        metavar="OUTPUT",
        help="search for the settings, and save the model with them",
    )
    args = parser.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)
    model = open_model(args.model, "cpu")[0]
    own, parts = model.spec.decoding or Decoding(), {n: Part(model, args, n) for n in PARTS}
    if args.fit:
        print(own := fit(parts["fit"], Decoding(faint_slope=FAINT_SLOPE)))
        first = model.models()[0]
        first.spec = replace(first.spec, decoding=own)
        save_model(args.fit, model)
    for name, part in parts.items():
        classical = sum(row["set"] == "classical" for row in part.songs)
        print(
            f"{name}: {len(part.songs) - classical} songs, {classical} classical excerpts, "
            f"{len(part.pieces)} pieces of stems, {len(part.leads)} leads"
        )
        columns = []
        for decoding in (Decoding(), own):
            part.score(decoding)
            columns.append(part.timelines(decoding) | part.lead_figures(decoding))
        for figure, plain in columns[0].items():
            print(f"  {figure:22}{plain:.3f} without, {columns[1][figure]:.3f} with the decoding")


if __name__ == "__main__":
    main()
