"""Compare models with the first one, on one half of the validation data; see checkpoints/music.md.

python benchmarks/music_compare.py TABLE STEMS CACHE fit MODEL MODEL...

The arguments are those of music_timelines.py. The half `fit` is for choosing, and `held_out` for
the one comparison that decides whether a model ships. The 95% intervals are of the difference from
the first model, by a paired bootstrap over songs, or over the pieces that stems come from.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from music_songs import BAND, COARSE, column
from music_timelines import PARTS, Part, predictions, read_rows
from music_tuning import SCORED

from instrec.inference.decoding import Decoding
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model
from instrec.inference.named import open_model
from instrec.inference.timeline import Span
from instrec.inference.window_scores import FRAME_SECONDS

DRAWS = 400
# A figure is a function of some arrays' rows. Each row belongs to a group.
Figure = tuple[Callable[..., float], list[np.ndarray], list[str]]


def mean_ap(truth: np.ndarray, scores: np.ndarray) -> float:
    """Over the classes that occur. An unknown label has the score minus infinity."""
    hits = np.take_along_axis(truth, np.argsort(-scores, axis=0), axis=0)[:, truth.any(axis=0)]
    precision = hits.cumsum(axis=0) / np.arange(1, len(hits) + 1)[:, None]
    return float(((precision * hits).sum(axis=0) / hits.sum(axis=0)).mean())


def lraps(truth: np.ndarray, scores: np.ndarray) -> np.ndarray:
    above = scores[:, None, :] >= scores[:, :, None]
    precision = (above & truth[:, None]).sum(axis=2) / above.sum(axis=2)
    return (precision * truth).sum(axis=1) / truth.sum(axis=1)


def micro_f1(truth: np.ndarray, found: np.ndarray) -> float:
    return 2 * (truth & found).sum() / (truth.sum() + found.sum())


def playing(spans: list[Span], seconds: int, names: list[str]) -> np.ndarray:
    """(seconds, classes), in the third frame of each second."""
    times, on = np.arange(seconds) + 2.5 * FRAME_SECONDS, np.zeros((seconds, len(names)), bool)
    for span in spans:
        on[(span.start <= times) & (times < span.end), names.index(span.instrument)] = True
    return on


def figures(model: Model | Ensemble, args: argparse.Namespace) -> dict[str, Figure]:
    part, names = Part(model, args, args.half), list(model.spec.class_names)
    part.score(decoding := model.spec.decoding or Decoding())

    songs = [row for row in part.songs if row["set"] != "classical"]
    results = [part.tag(row["path"], decoding) for row in songs]
    members = [COARSE.get(label, (label,)) for label in part.labels]
    known = ~column(songs, "unknown", part.labels)
    truth, paths = column(songs, "labels", part.labels) & known, [row["path"] for row in songs]
    scores = np.array([[max(r.scores[n] for n in each) for each in members] for r in results])
    found = np.array([[not {*each}.isdisjoint(r.instruments) for each in members] for r in results])

    clips = [row for row in read_rows(args.stems / args.half / "clips/labels.csv") if row["labels"]]
    scored = predictions(model, [row["path"] for row in clips], args.cache)
    heard = np.array([model.clip_scores(scored[row["path"]]) for row in clips])
    plays, groups = column(clips, "labels", names), np.array([row["group"] for row in clips])
    common = np.isin(names, SCORED)
    ranks, counts = lraps(plays, heard), plays.sum(axis=1)
    top = np.take_along_axis(plays, np.argsort(-heard, axis=1)[:, :4], axis=1).mean(axis=1)
    quartets = (counts == 4) & np.char.startswith(groups, "urmp")

    classical = [row["path"] for row in part.songs if row["set"] == "classical"]
    lanes = [{span.instrument for span in part.tag(path, decoding).timeline} for path in classical]
    bandless = np.array([each.isdisjoint(BAND) for each in lanes])

    seconds, active, named, pieces = [], [], [], []
    for path, spans in part.pieces.items():
        seconds += [frames := part.scores[path][2][2::4]]
        active.append(playing(spans, len(frames), names))
        named.append(playing(part.tag(path, decoding).timeline, len(frames), names))
        pieces += [path.stem.rpartition("-")[0]] * len(frames)
    led = [part.tag(row["path"], decoding).lead == row["labels"] for row in part.leads]
    return {
        "songs, mAP": (mean_ap, [truth, np.where(known, scores, -np.inf)], paths),
        "songs, micro F1": (micro_f1, [truth, found & known], paths),
        "classical, no band": (np.mean, [bandless], classical),
        "clips, mAP": (mean_ap, [plays[:, common], heard[:, common]], groups),
        "solos, LRAP": (np.mean, [ranks[counts == 1]], groups[counts == 1]),
        "ensembles, LRAP": (np.mean, [ranks[counts > 1]], groups[counts > 1]),
        "quartets, top four": (np.mean, [top[quartets]], groups[quartets]),
        "seconds of stems, mAP": (mean_ap, [*map(np.concatenate, (active, seconds))], pieces),
        "seconds of stems, F1": (micro_f1, [*map(np.concatenate, (active, named))], pieces),
        "lead named": (np.mean, [np.array(led)], [row["group"] for row in part.leads]),
    }


def resampled(figure: Figure) -> np.ndarray:
    """Its value, and then those of the draws, which are the same for every model."""
    function, arrays, groups = figure
    rng, labels = np.random.default_rng(0), np.unique(groups, return_inverse=True)[1]
    rows = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    draws = [range(len(rows)), *rng.integers(len(rows), size=(DRAWS, len(rows)))]
    chosen = (np.concatenate([rows[index] for index in draw]) for draw in draws)
    return np.array([function(*(array[each] for array in arrays)) for each in chosen])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("table", "stems", "cache"):
        parser.add_argument(name, type=Path)
    parser.add_argument("half", choices=PARTS)
    parser.add_argument("models", nargs="+")
    args = parser.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)
    first: dict[str, np.ndarray] = {}
    for model in args.models:
        print(model)
        for name, figure in figures(open_model(model, "cpu")[0], args).items():
            gain = (values := resampled(figure)) - first.setdefault(name, values)
            low, high = np.quantile(gain[1:], [0.025, 0.975])
            change = "" if first[name] is values else f"  {gain[0]:+.3f} [{low:+.3f}, {high:+.3f}]"
            print(f"  {name:22}{values[0]:.3f}{change}", flush=True)


if __name__ == "__main__":
    main()
