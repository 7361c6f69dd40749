"""Model-labelling real music, so that a network can be distilled from other models."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from instrec.audio import resample
from instrec.data.cache import Entry, cached
from instrec.errors import InstrecError, check_range, suggest
from instrec.inference.aggregation import margins
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model
from instrec.inference.model_file import model_digest
from instrec.inference.named import open_model
from instrec.inference.predict import predict
from instrec.inference.window_scores import WindowScores, frame_count
from instrec.labels.digests import fingerprint

_SHARPNESS = 1.5  # The teachers hedge more than true labels do.


class Teachers:
    """Named models or model files, whose log odds are averaged on the classes that each knows.

    `offsets` are added to that average, by class, with "*" for the rest.
    """

    def __init__(
        self,
        names: Sequence[str],
        class_names: Sequence[str],
        offsets: Mapping[str, float] | None = None,
    ) -> None:
        self.class_names, offsets = class_names, offsets or {}
        for name, offset in offsets.items():
            if name != "*" and name not in class_names:
                raise InstrecError(
                    f"data.teacher_offsets names {name!r}, which is no class of this data. "
                    f"{suggest(name, class_names)}"
                )
            check_range(f"data.teacher_offsets of {name}", offset, -20, 20)
        self.offsets = np.array([offsets.get(name, offsets.get("*", 0)) for name in class_names])
        self.models = {model_digest(model): model for model, _ in map(open_model, names)}

    def scores(self, audio: Entry, digest: str, sample_rate: int) -> np.ndarray:
        """(frames, classes), with each teacher's threshold at one half; NaN where none knows."""
        shape = frame_count(audio.shape[0] / sample_rate), len(self.class_names)
        total, voters = np.zeros(shape, np.float32), np.zeros(shape[1])
        for key, model in self.models.items():
            label = partial(_frames, model, audio, sample_rate, shape[0])
            frames = cached(digest, f"scores-{fingerprint(key, sample_rate)[:16]}", label).load()
            spec = model.spec
            votes = margins(frames, spec.thresholds).T
            for name, margin in zip(spec.class_names, votes, strict=True):
                if name in self.class_names:
                    total[:, self.class_names.index(name)] += margin
                    voters[self.class_names.index(name)] += 1
        mean = total / np.where(voters, voters, np.nan)
        return expit(_SHARPNESS * (mean + self.offsets)).astype(np.float32)


def _frames(model: Model | Ensemble, audio: Entry, sample_rate: int, count: int) -> np.ndarray:
    predictions = {}
    for each in model.models():
        samples = resample(audio.load(), sample_rate, each.sample_rate)
        [scores] = predict(each, [[samples]], replace(each.spec.window, mode="slide", overlap=0.0))
        assert isinstance(scores, WindowScores)
        predictions[each] = scores
    return model.frame_scores(predictions, count)
