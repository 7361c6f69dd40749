"""Waveforms (batch, samples) to pictures (batch, rows, frames), as torch modules."""

from instrec.features.front_end import FrontEnd
from instrec.features.mel import LogMel
from instrec.features.modgdgram import Modgdgram
from instrec.features.settings import FeatureSettings
from instrec.features.tempogram import Tempogram
from instrec.features.texture import Texture

__all__ = ["FeatureSettings", "FrontEnd", "LogMel", "Modgdgram", "Tempogram", "Texture"]
