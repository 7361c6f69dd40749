"""Recognise musical instruments in audio."""

from typing import TYPE_CHECKING, Any

from instrec.errors import AudioError, InstrecError

if TYPE_CHECKING:
    from instrec.inference.recognizer import Recognizer

__all__ = ["AudioError", "InstrecError", "Recognizer"]
__version__ = "0.3.0"


def __getattr__(name: str) -> Any:
    # Imported on demand, so that `instrec --help` does not wait for torch.
    if name == "Recognizer":
        from instrec.inference.recognizer import Recognizer

        return Recognizer
    raise AttributeError(f"module 'instrec' has no attribute {name!r}")
