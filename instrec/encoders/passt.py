"""PaSST (Koutini et al. 2022), on the network of the hear21passt package."""

import math
import warnings

import torch
from torch import Tensor, nn

from instrec.encoders.base import Encoder
from instrec.encoders.checkpoints import load_strictly
from instrec.encoders.kaldi_mel import KaldiMel
from instrec.encoders.releases import encoder_sample_rate
from instrec.encoders.settings import EncoderSettings

_HEAD_SIZE = 64
_MAX_FRAMES = 1000  # The position embeddings end at 10 s.


class PaSST(Encoder):
    """The mean of the class and distillation tokens, 768 wide, for checkpoints of stride 10.

    Audio beyond 10 s is embedded in equal parts, which are averaged.
    """

    def __init__(self, settings: EncoderSettings, checkpoint: dict[str, Tensor]) -> None:
        from hear21passt.models import passt

        passt.first_RUN = False  # Or it prints the shape of every tensor.
        dim = checkpoint["cls_token"].shape[-1]
        super().__init__(encoder_sample_rate(settings.name), dim)
        self.mel = KaldiMel()
        self.network = passt.PaSST(
            stride=10,
            embed_dim=dim,
            depth=sum(key.endswith(".attn.qkv.weight") for key in checkpoint),
            num_heads=dim // _HEAD_SIZE,
            num_classes=len(checkpoint["head.1.bias"]),
            distilled=True,
        )
        load_strictly(self.network, checkpoint)

    def embed(self, waveforms: Tensor) -> Tensor:
        mels = self.mel(waveforms)[:, None]
        parts = mels.tensor_split(math.ceil(mels.shape[-1] / _MAX_FRAMES), dim=-1)
        with warnings.catch_warnings():
            # It warns of any length but 998 frames, and handles all of them.
            warnings.filterwarnings("ignore", "Input image size")
            return torch.stack([self.network(part)[1] for part in parts]).mean(dim=0)

    def stages(self) -> list[nn.Module]:
        return list(self.network.blocks)
