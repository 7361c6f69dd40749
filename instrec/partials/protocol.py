"""From folders of labelled notes to fitted boundaries, and to the paper's results."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from instrec.console import say
from instrec.errors import InstrecError, check_range
from instrec.instruments import philharmonia_name
from instrec.partials.boundaries import Boundaries
from instrec.partials.evaluation import evaluate
from instrec.partials.fitting import PAPER_INSTRUMENTS, PAPER_METHODS, check_method, fit
from instrec.partials.library import RecordedNote, held_out, load_samples, split
from instrec.partials.misplacement import misplace
from instrec.partials.mixtures import draw_mixtures, measure_mixtures
from instrec.partials.spectrum import MAX_SECONDS, MIN_SECONDS, WHOLE_SECONDS

_ONSET_MIXTURES = 200


def fit_folders(
    folders: Sequence[Path],
    *,
    instruments: Sequence[str] = (),
    features: str = "learned",
    mixtures: int = 1000,
    seed: int = 0,
) -> Boundaries:
    """Fit on mixtures of the training notes, of all instruments unless some are named."""
    samples, _ = split(_load(folders, instruments, [features], mixtures, seed))
    say(f"Fitting on {mixtures} mixtures of {len(samples)} notes.")
    drawn = list(draw_mixtures(samples, mixtures, seed))
    return fit(features, drawn, measure_mixtures(drawn, "Training mixtures"), seed)


def evaluate_folders(
    folders: Sequence[Path],
    *,
    instruments: Sequence[str] = (),
    features: Sequence[str] = (),
    boundaries: Path | None = None,
    test_folders: Sequence[Path] = (),
    mixtures: int = 1000,
    min_seconds: float = 0.1,
    isolated: bool = False,
    whole_notes: bool = False,
    seed: int = 0,
) -> dict[str, dict[str, Any]]:
    """The metrics of a file of `boundaries`, and of a fit with each of `features`, by name.

    The test notes are those held out of `folders`, or come from `test_folders`.
    """
    check_range("--min-seconds", min_seconds, MIN_SECONDS, MAX_SECONDS)
    models, wanted = {}, instruments
    if boundaries:
        if wanted:
            raise InstrecError("--boundaries names its own instruments. Leave out --instruments.")
        models["boundaries"] = Boundaries.load(boundaries)
        wanted = models["boundaries"].instruments
    methods = list(dict.fromkeys(features or ([] if models else ["learned"])))
    if whole_notes and "learned" in methods:
        raise InstrecError(
            "The learned feature sees a note's length, which on whole notes gives its library "
            f"away. With --whole-notes, choose --features from {', '.join(PAPER_METHODS)}, select."
        )
    seconds = WHOLE_SECONDS if whole_notes else MAX_SECONDS
    samples = _load(folders, wanted, methods, mixtures, seed, seconds)
    train_notes, _ = split(samples)
    if test_folders:
        trained = sorted({each.instrument for each in samples})
        samples = load_samples(test_folders, trained, say, max_seconds=seconds)
    test_notes = held_out(samples, train_notes)
    say(
        f"Measuring {mixtures} mixtures of {len(train_notes)} training notes, "
        f"and as many of {len(test_notes)} test notes."
    )
    train_mixtures, test_mixtures = (
        [
            each
            for mixture in draw_mixtures(notes, mixtures, own_seed, min_seconds, whole_notes)
            for each in (mixture.isolated() if isolated else [mixture])
        ]
        for notes, own_seed in ((train_notes, seed), (test_notes, seed + 1))
    )
    train = measure_mixtures(train_mixtures, "Training mixtures")
    models |= {method: fit(method, train_mixtures, train, seed) for method in methods}
    test = measure_mixtures(test_mixtures, "Test mixtures")
    misplaced = misplace(test_mixtures[:_ONSET_MIXTURES], test_notes)
    return {name: evaluate(model, train, test, misplaced) for name, model in models.items()}


def _load(
    folders: Sequence[Path],
    names: Sequence[str],
    methods: Sequence[str],
    mixtures: int,
    seed: int,
    max_seconds: float = MAX_SECONDS,
) -> list[RecordedNote]:
    check_range("--mixtures", mixtures, 1, 100_000)
    check_range("--seed", seed, 0, 2**31)
    instruments = sorted(set(map(philharmonia_name, names)))
    for method in methods:
        check_method(method, instruments)
    only = PAPER_INSTRUMENTS if set(methods) & set(PAPER_METHODS) else ()
    samples = load_samples(folders, instruments, say, only, max_seconds)
    found = len({sample.instrument for sample in samples})
    if mixtures < 2 * found:
        raise InstrecError(f"{found} instruments need --mixtures {2 * found} or more.")
    return samples
