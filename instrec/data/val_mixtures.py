"""Mixtures of single-label validation clips, on which a threshold makes a difference."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from instrec.errors import InstrecError
from instrec.labels.clip import Clip
from instrec.labels.digests import fingerprint

_MIXING = 1  # Raise this when mixtures change, so that cached ones are not used.
_MOST_PARTS = 3


@dataclass(frozen=True)
class MixedClip(Clip):
    """The sum of `parts` at equal levels. The shorter ones repeat."""

    parts: tuple[Clip, ...] = ()

    def read(self, sample_rate: int) -> tuple[np.ndarray, str | None]:
        parts = [part.read(sample_rate)[0].astype(float) for part in self.parts]
        length = max(map(len, parts))
        mix = np.sum([np.resize(each / (each.std() or 1), length) for each in parts], axis=0)
        return (0.9 * mix / (np.abs(mix).max() or 1)).astype(np.float32), None


def mix_clips(listed: Sequence[tuple[Clip, str]], count: int, seed: int) -> list[tuple[Clip, str]]:
    """`count` mixtures of two or three of the (clip, digest) pairs, each of another class."""
    by_class: dict[frozenset[str], list[tuple[Clip, str]]] = {}
    for clip, digest in listed:
        by_class.setdefault(clip.labels, []).append((clip, digest))
    if len(by_class) < 2 or not all(clip.is_single_label for clip, _ in listed):
        raise InstrecError(
            "data.val_mixtures needs validation clips of at least two classes, with one label for "
            "each clip. Other data has no use for it; leave it out."
        )
    classes, rng = list(by_class.values()), np.random.default_rng(seed)
    mixtures: list[tuple[Clip, str]] = []
    for _ in range(count):
        chosen = rng.permutation(len(classes))[: rng.integers(2, _MOST_PARTS + 1)]
        drawn = (classes[each][rng.integers(len(classes[each]))] for each in sorted(chosen))
        parts, digests = zip(*drawn, strict=True)
        mixture = MixedClip(
            Path(" + ".join(str(part.path) for part in parts)),
            frozenset(name for part in parts for name in part.labels),
            group=parts[0].group or str(parts[0].path),
            split="val",
            stems=tuple(file for part in parts for file in part.files),
            parts=parts,
        )
        mixtures.append((mixture, fingerprint(digests, _MIXING)))
    return mixtures
