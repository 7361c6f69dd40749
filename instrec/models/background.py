"""Other music and sounds, which stand for the absence of a class that is added to `music`.

They are shipped as embeddings, which only fit the network that computed them.
"""

import hashlib
import io
from pathlib import Path

import numpy as np

from instrec.errors import InstrecError
from instrec.files.storage import atomic_path
from instrec.inference.model import Model
from instrec.resources import checkpoints_dir

FILE = "music_background.npz"
_STEPS = 63  # Of an embedding's square root. Finer ones would only make the file larger.


def save_background(path: Path, model: Model, embeddings: np.ndarray) -> None:
    roots = np.sqrt(embeddings)
    step = roots.max(axis=0).clip(1e-6) / _STEPS
    codes = np.round(roots / step).astype(np.uint8)
    np.savez_compressed(buffer := io.BytesIO(), codes=codes, step=step, body=_body(model))
    with atomic_path(path) as temporary:
        temporary.write_bytes(buffer.getvalue())


def load_background(model: Model) -> np.ndarray:
    """(windows, size) embeddings. Raises `InstrecError` if they are not this model's."""
    with np.load(checkpoints_dir() / FILE) as arrays:
        if arrays["body"] != _body(model):
            raise InstrecError(
                "Classes can be added only to `music`, and to models that were made from it by "
                "adding classes. To train any other model further, use finetune.yaml."
            )
        return np.asarray(np.square(arrays["codes"] * arrays["step"]))


def _body(model: Model) -> str:
    """A hash of the weights before the last layer."""
    weights = sorted(model.weights().items())
    kept = (a.tobytes() for name, a in weights if ".head." not in name and a.dtype.kind == "f")
    return hashlib.sha256(b"".join(kept)).hexdigest()
