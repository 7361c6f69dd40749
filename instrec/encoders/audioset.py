"""A tagger that needs no training: a MobileNet's AudioSet head, under our instrument names."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from instrec.encoders.loading import load_encoder
from instrec.encoders.settings import EncoderSettings
from instrec.errors import InstrecError

# Per instrument, its AudioSet classes by index, and the threshold that
# benchmarks/audioset_tuning.py derives for mn04.
_INSTRUMENTS: dict[str, tuple[tuple[int, ...], float]] = {
    "accordion": ((209,), 0.11),
    "acoustic_guitar": ((143,), 0.082),
    "bagpipes": ((210,), 0.05),
    "banjo": ((147,), 0.05),
    "bass_guitar": ((142,), 0.023),
    "cello": ((193,), 0.045),
    "clarinet": ((198,), 0.15),
    "cymbals": ((171, 172), 0.05),
    "double_bass": ((194,), 0.18),
    "drums": ((162,), 0.01),
    "electric_guitar": ((141,), 0.047),
    "flute": ((196,), 0.088),
    "french_horn": ((186,), 0.15),
    "harmonica": ((208,), 0.15),
    "harp": ((199,), 0.15),
    "harpsichord": ((160,), 0.05),
    "mallet_percussion": ((179, 180, 181, 182), 0.05),
    "mandolin": ((149,), 0.05),
    "organ": ((155, 156, 157), 0.27),
    "piano": ((153,), 0.1),
    "saxophone": ((197,), 0.044),
    "sitar": ((148,), 0.05),
    "synthesizer": ((158,), 0.16),
    "trombone": ((188,), 0.26),
    "trumpet": ((187,), 0.29),
    "ukulele": ((151,), 0.05),
    "violin": ((191,), 0.14),
    "voice": ((27, 28, 32, 33, 34, 36), 0.01),
}

CLASS_NAMES = tuple(_INSTRUMENTS)
THRESHOLDS = tuple(threshold for _, threshold in _INSTRUMENTS.values())


class AudioSetTagger(nn.Module):
    """Waveforms (batch, samples) at 32 kHz to logits (batch, len(CLASS_NAMES)).

    An instrument with several AudioSet classes gets the highest of their logits.
    """

    members: Tensor

    def __init__(self, settings: EncoderSettings) -> None:
        super().__init__()
        if settings.name not in ("mn04", "mn10"):
            raise InstrecError(f"The AudioSet tagger runs on mn04 or mn10, not {settings.name}.")
        self.encoder = load_encoder(replace(settings, pool_blocks=False))
        rows = [indices for indices, _ in _INSTRUMENTS.values()]
        width = max(map(len, rows))
        # Repeats fill the short rows, and leave their maximum as it is.
        members = torch.tensor([(row * width)[:width] for row in rows])
        self.register_buffer("members", members, persistent=False)

    def forward(self, waveforms: Tensor) -> Tensor:
        logits = self.encoder.get_submodule("head")(self.encoder(waveforms))
        return logits[:, self.members].amax(dim=-1)
