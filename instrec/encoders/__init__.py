"""Frozen pretrained encoders: (batch, samples) to (batch, dim), behind one interface."""

from instrec.encoders.base import Encoder
from instrec.encoders.loading import load_encoder
from instrec.encoders.locate import resolve
from instrec.encoders.releases import encoder_sample_rate
from instrec.encoders.settings import EncoderSettings

__all__ = ["Encoder", "EncoderSettings", "encoder_sample_rate", "load_encoder", "resolve"]
