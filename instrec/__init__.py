"""Recognise musical instruments in audio."""

from typing import TYPE_CHECKING, Any

from instrec.errors import AudioError, InstrecError

if TYPE_CHECKING:
    from instrec.inference.recognizer import Recognizer
    from instrec.library.tagging import tag_library

__all__ = ["AudioError", "InstrecError", "Recognizer", "tag_library"]
__version__ = "0.3.0"


def __getattr__(name: str) -> Any:
    # Imported on demand, so that `instrec --help` does not wait for torch.
    if name == "Recognizer":
        from instrec.inference.recognizer import Recognizer

        return Recognizer
    if name == "tag_library":
        from instrec.library.tagging import tag_library

        return tag_library
    raise AttributeError(f"module 'instrec' has no attribute {name!r}")
