import json
from pathlib import Path

import numpy as np
import pytest

from instrec.evaluation.metrics import Evaluation
from instrec.evaluation.predictions import predictions_file, write_predictions
from instrec.labels.clip import Clip


@pytest.fixture(scope="session")
def write_run():
    """Writes a finished run on 40 recordings of two clips, and returns its last `Evaluation`.

    The clips follow from `clips`, and the scores from these, `skill` and `seed`.
    """

    def write(folder, skill=1.0, seed=0, clips=0, splits=("test",), root="data", rule=(), **config):
        (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
        names, metrics = ("cello", "flute", "a_b&c"), {}
        targets = np.repeat(np.random.default_rng(clips).random((40, 3)) < 0.5, 2, axis=0)
        known = np.random.default_rng([clips, 1]).random(targets.shape) < 0.9
        noise = np.random.default_rng([clips, seed, 2]).normal(size=targets.shape)
        scores = 1 / (1 + np.exp(-skill * (targets - 0.5) - noise))
        evaluation = Evaluation(names, scores, targets, known, (0.4, 0.5, 0.6), *rule)
        listed = [
            Clip(Path(f"{root}/{clips}-{n}.wav"), frozenset(), group=f"{root}/{clips}-{n // 2}")
            for n in range(80)
        ]
        for split in splits:
            path = predictions_file(folder, split)
            write_predictions(path, listed, names, targets, known, scores)
            metrics |= evaluation.flat(split) | evaluation.rule(split)
        config = {"seed_everything": seed, "model": {"skill": skill}} | config
        (folder / "config.yaml").write_text(json.dumps(config))
        (folder / "metrics.json").write_text(json.dumps(metrics))
        return evaluation

    return write
