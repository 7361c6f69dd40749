"""Model-labelling real music, so that a network can be distilled from other models."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit, logit

from instrec.audio import resample
from instrec.data.cache import Entry, cached, fingerprint
from instrec.inference.ensemble import Model
from instrec.inference.listening import listen
from instrec.inference.named import model_path, open_model
from instrec.inference.track import Track, cell_count
from instrec.storage import file_digest

_SHARPNESS = 1.5  # The teachers hedge more than true labels do.


class Teachers:
    """Named models or model files, whose log odds are averaged on the classes that each knows."""

    def __init__(self, names: Sequence[str], class_names: Sequence[str]) -> None:
        self.class_names = class_names
        self.models = {
            name if name == "audioset" else file_digest(model_path(name)): open_model(name)[0]
            for name in names
        }

    def scores(self, audio: Entry, digest: str, sample_rate: int) -> np.ndarray:
        """(cells, classes), with each teacher's threshold at one half; NaN where none knows."""
        shape = cell_count(audio.shape[0] / sample_rate), len(self.class_names)
        total, voters = np.zeros(shape, np.float32), np.zeros(shape[1])
        for key, model in self.models.items():
            label = partial(_cells, model, audio, sample_rate, shape[0])
            cells = cached(digest, f"scores-{fingerprint(key, sample_rate)[:16]}", label).load()
            spec = model.spec
            for name, column, threshold in zip(
                spec.class_names, cells.T, spec.thresholds, strict=True
            ):
                if name in self.class_names:
                    margin = _log_odds(column) - _log_odds(threshold)
                    total[:, self.class_names.index(name)] += margin
                    voters[self.class_names.index(name)] += 1
        return expit(_SHARPNESS * total / np.where(voters, voters, np.nan)).astype(np.float32)


def _log_odds(scores: np.ndarray | float) -> np.ndarray:
    return logit(np.clip(scores, 1e-4, 1 - 1e-4))


def _cells(model: Model, audio: Entry, sample_rate: int, count: int) -> np.ndarray:
    tracks = {}
    for scorer in model.scorers():
        samples = resample(audio.load(), sample_rate, scorer.sample_rate)
        window = replace(scorer.spec.window, mode="slide", overlap=0.0)
        [track] = listen(scorer, [[samples]], window)
        assert isinstance(track, Track)
        tracks[scorer] = track
    return model.cell_scores(tracks, count)
