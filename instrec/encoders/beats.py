"""BEATs (Chen et al. 2022), on SpeechBrain's transformer."""

import os
import sys
import warnings
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parametrizations, remove_weight_norm
from torchaudio.compliance.kaldi import fbank

from instrec.encoders.base import Encoder, in_float32
from instrec.encoders.checkpoints import load_strictly
from instrec.encoders.releases import encoder_sample_rate
from instrec.encoders.settings import EncoderSettings

# Of AudioSet's filter banks, on the scale of 16-bit samples.
_MEAN, _DEVIATION, _FULL_SCALE = 15.41663, 6.55582, 2**15


class BEATs(Encoder):
    """The mean of the last layer's tokens, 768 wide. A fine-tuned checkpoint's head is left out.

    SpeechBrain's own wrapper takes only a path and unpickles it itself, so the layers around the
    transformer are built here.
    """

    def __init__(self, settings: EncoderSettings, checkpoint: dict[str, Any]) -> None:
        lobe = _import_lobe()
        config = lobe.BEATsConfig(checkpoint["cfg"])
        patch, width, dim = config.input_patch_size, config.embed_dim, config.encoder_embed_dim
        super().__init__(encoder_sample_rate(settings.name), dim)
        self.patch_embedding = nn.Conv2d(1, width, patch, stride=patch, bias=config.conv_bias)
        self.layer_norm = nn.LayerNorm(width)
        self.post_extract_proj = nn.Identity() if width == dim else nn.Linear(width, dim)
        self.encoder = _transformer(lobe, config)
        weights = checkpoint["model"].items()
        load_strictly(
            self, {key: each for key, each in weights if not key.startswith("predictor.")}
        )

    def embed(self, waveforms: Tensor) -> Tensor:
        with in_float32(waveforms):
            banks = torch.stack(
                [fbank(each[None], num_mel_bins=128) for each in waveforms * _FULL_SCALE]
            )
        patches = self.patch_embedding((banks[:, None] - _MEAN) / (2 * _DEVIATION))
        tokens = self.post_extract_proj(self.layer_norm(patches.flatten(2).transpose(1, 2)))
        # Layer drop draws from NumPy even in eval mode; a cached run must draw the same later.
        state = np.random.get_state()
        tokens, _ = self.encoder(tokens)
        np.random.set_state(state)
        return tokens.mean(dim=1)

    def stages(self) -> list[nn.Module]:
        return list(self.encoder.get_submodule("layers").children())


def _transformer(lobe: ModuleType, config: Any) -> nn.Module:
    """With the same names for its weights in every version of SpeechBrain."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*weight_norm. is deprecated", FutureWarning)
        transformer = lobe.TransformerEncoder(config)
    convolution = transformer.pos_conv[0]
    if hasattr(convolution, "weight_g"):  # Before 1.1.2, it uses torch's old weight normalisation.
        parametrizations.weight_norm(remove_weight_norm(convolution), dim=2)
    return transformer


def _import_lobe() -> ModuleType:
    """Import SpeechBrain without its effects on the rest of the process."""
    # Otherwise it lowers the precision of every matrix product on a GPU.
    os.environ.setdefault(
        "SB_DISABLE_QUIRKS", "allow_tf32,disable_cudnn_benchmarking,disable_jit_profiling"
    )
    import speechbrain.lobes.models.beats as beats
    from speechbrain.utils.importutils import DeprecatedModuleRedirect

    # Its stand-ins for moved modules raise ImportError in any code that looks through sys.modules.
    for name, module in list(sys.modules.items()):
        if type(module) is DeprecatedModuleRedirect:
            del sys.modules[name]
    return beats
