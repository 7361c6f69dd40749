"""Pretrained encoders: (batch, samples) to (batch, dim), behind one interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from instrec.encoders.locate import resolve
from instrec.encoders.releases import encoder_sample_rate
from instrec.encoders.settings import EncoderSettings

if TYPE_CHECKING:
    from instrec.encoders.loading import Encoder, load_encoder

__all__ = ["Encoder", "EncoderSettings", "encoder_sample_rate", "load_encoder", "resolve"]


def __getattr__(name: str) -> Any:
    # Imported on demand, so that a model file's settings can be read without torch.
    if name in ("Encoder", "load_encoder"):
        return getattr(import_module("instrec.encoders.loading"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
