"""Recognise musical instruments in audio."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from instrec.errors import AudioError, InstrecError

if TYPE_CHECKING:
    from instrec.experiments.comparison import compare
    from instrec.experiments.evaluate import evaluate
    from instrec.inference.recognizer import Recognizer
    from instrec.library.tagging import read_results, tag_library
    from instrec.training.python_api import fit, load_recipe

__all__ = [
    "AudioError",
    "InstrecError",
    "Recognizer",
    "compare",
    "evaluate",
    "fit",
    "load_recipe",
    "read_results",
    "tag_library",
]
__version__ = "0.3.0"

_MODULES = {
    "Recognizer": "inference.recognizer",
    "compare": "experiments.comparison",
    "evaluate": "experiments.evaluate",
    "fit": "training.python_api",
    "load_recipe": "training.python_api",
    "read_results": "library.tagging",
    "tag_library": "library.tagging",
}


def __getattr__(name: str) -> Any:
    # Imported on demand, so that `instrec --help` does not wait for torch.
    if name not in _MODULES:
        raise AttributeError(f"module 'instrec' has no attribute {name!r}")
    return getattr(import_module(f"instrec.{_MODULES[name]}"), name)
