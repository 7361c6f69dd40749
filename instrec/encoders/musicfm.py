"""MusicFM (Won, Hung and Le 2023), on the wav2vec2 conformer of the transformers package."""

import json
import math
from pathlib import Path
from typing import Any

from torch import Tensor, nn
from torchaudio.transforms import AmplitudeToDB, MelSpectrogram

from instrec.encoders.base import Encoder, in_float32
from instrec.encoders.checkpoints import load_strictly
from instrec.encoders.releases import RELEASES, encoder_sample_rate, musicfm_statistics
from instrec.encoders.settings import EncoderSettings
from instrec.errors import InstrecError

_LAYER, _TRAINED_LAYERS = 7, 12  # The authors' choice for a frozen model.
_MELS, _HEAD_SIZE = 128, 64
# What only pre-training or the later layers use, and the mel filters, which are not learned.
_UNUSED = (
    *("cls_token", "linear.", "quantizer_", "preprocessor_", "conformer.layer_norm."),
    *(f"conformer.layers.{index}." for index in range(_LAYER, _TRAINED_LAYERS)),
)


class MusicFM(Encoder):
    """The mean over time of the seventh conformer layer, 1024 wide. Later layers are not built."""

    def __init__(self, settings: EncoderSettings, checkpoint: dict[str, Any]) -> None:
        weights = {
            key.removeprefix("model."): each for key, each in checkpoint["state_dict"].items()
        }
        dim, channels = len(weights["conv.linear.bias"]), len(weights["conv.conv.0.conv1.bias"])
        super().__init__(encoder_sample_rate(settings.name), dim)
        self.mean_db, self.deviation_db = _statistics(Path(str(settings.checkpoint)))
        self.conv = _Subsampling(channels, dim)
        self.conformer = _conformer(dim)
        load_strictly(self, {k: each for k, each in weights.items() if not k.startswith(_UNUSED)})
        self.decibels = nn.Sequential(
            MelSpectrogram(self.sample_rate, n_fft=2048, hop_length=240, n_mels=_MELS),
            AmplitudeToDB(),
        )

    def embed(self, waveforms: Tensor) -> Tensor:
        with in_float32(waveforms):
            mels = (self.decibels(waveforms)[..., :-1] - self.mean_db) / self.deviation_db
        frames = self.conv(mels)
        # The cached rotations would stay on the device of an earlier call.
        self.conformer.embed_positions.cached_sequence_length = None
        with in_float32(frames):  # In bfloat16, the angles of late frames are off by a radian.
            self.conformer.embed_positions(frames.float())
        return self.conformer(frames).last_hidden_state.mean(dim=1)

    def stages(self) -> list[nn.Module]:
        return list(self.conformer.layers)


class _Halving(nn.Module):
    """A residual block of stride two. Its layers are numbered as in the checkpoint."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.conv1, self.conv3 = (nn.Conv2d(inputs, outputs, 3, 2, 1) for _ in range(2))
        self.conv2 = nn.Conv2d(outputs, outputs, 3, 1, 1)
        self.bn1, self.bn2, self.bn3 = (nn.BatchNorm2d(outputs) for _ in range(3))

    def forward(self, maps: Tensor) -> Tensor:
        hidden = self.bn1(self.conv1(maps)).relu()
        return (self.bn2(self.conv2(hidden)) + self.bn3(self.conv3(maps))).relu()


class _Subsampling(nn.Module):
    """(batch, mels, frames) at 100 Hz to (batch, frames / 4, dim)."""

    def __init__(self, channels: int, dim: int) -> None:
        super().__init__()
        self.conv = nn.Sequential(_Halving(1, channels), _Halving(channels, channels))
        self.linear = nn.Linear(channels * _MELS // 4, dim)

    def forward(self, mels: Tensor) -> Tensor:
        return self.linear(self.conv(mels[:, None]).flatten(1, 2).transpose(1, 2))


def _conformer(dim: int) -> Any:
    """The first layers of wav2vec2-conformer-rope-large, without the closing normalisation."""
    from transformers.models.wav2vec2_conformer import modeling_wav2vec2_conformer as modeling

    config = modeling.Wav2Vec2ConformerConfig(
        hidden_size=dim,
        num_hidden_layers=_LAYER,
        num_attention_heads=dim // _HEAD_SIZE,
        intermediate_size=4 * dim,
        hidden_act="swish",
        position_embeddings_type="rotary",
    )
    config._attn_implementation = "eager"
    conformer: Any = modeling.Wav2Vec2ConformerEncoder(config)
    conformer.layer_norm = nn.Identity()
    return conformer


def _statistics(checkpoint: Path) -> tuple[float, float]:
    """Mean and deviation of the training mels."""
    path = musicfm_statistics(checkpoint)
    try:
        values = json.loads(path.read_bytes())
        mean, deviation = float(values["melspec_2048_mean"]), float(values["melspec_2048_std"])
        if not (math.isfinite(mean) and 0 < deviation < math.inf):
            raise ValueError("out of range")
    except (OSError, ValueError, LookupError, TypeError) as error:
        home = RELEASES["musicfm"].url.rpartition("/")[0]
        raise InstrecError(
            f"MusicFM needs its mel statistics in {path}, which is missing or damaged.\n"
            f"Download them from {home}/msd_stats.json (fma_stats.json for the FMA weights)."
        ) from error
    return mean, deviation
