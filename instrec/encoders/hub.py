"""An audio model of `transformers` as an encoder: wav2vec2's kind, Whisper, AST or CLAP."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import torch
from torch import Tensor, nn

from instrec.encoders.base import Encoder, in_float32
from instrec.encoders.hub_files import HubFiles
from instrec.encoders.hub_network import build
from instrec.encoders.settings import LAST_LAYER, EncoderSettings
from instrec.errors import InstrecError

# A short input may be padded to 30 s, so the callers' batches, sized in seconds, can be too large.
_BATCH = 8
_AST = "audio-spectrogram-transformer"
_AST_WINDOW, _AST_HOP, _AST_TOKENS = 400, 160, 2  # Samples; the class and distillation tokens.


class HubEncoder(Encoder):
    """The mean of one layer's hidden states, without those that stand for padding.

    Audio that is longer than the model's input is embedded in equal parts, which are averaged.
    """

    def __init__(self, settings: EncoderSettings, files: HubFiles) -> None:
        super().__init__(files.extractor["sampling_rate"], dim=0)
        self.name = settings.name
        self.layer = LAST_LAYER if settings.layer is None else settings.layer
        self.extractor, self.network = build(files)
        self.kind = self.network.config.model_type
        # Configs name the width in many ways, and it can differ by layer.
        self.dim = self(torch.zeros(1, 0)).shape[1]

    def embed(self, waveforms: Tensor) -> Tensor:
        count = max(1, math.ceil(waveforms.shape[1] / self._max_samples()))
        parts = [
            torch.cat([self._embed(batch) for batch in part.split(_BATCH)])
            for part in waveforms.tensor_split(count, dim=1)
        ]
        return torch.stack(parts).mean(dim=0)

    def stages(self) -> list[nn.Module]:
        return _blocks(self.network)

    def _max_samples(self) -> float:
        """What the feature extractor takes before it cuts audio off."""
        if self.kind == _AST:
            return _AST_WINDOW + (self.extractor.max_length - 1) * _AST_HOP
        whisper, clap = (
            getattr(self.extractor, name, 0) for name in ("n_samples", "nb_max_samples")
        )
        return whisper or clap or math.inf

    def _embed(self, waveforms: Tensor) -> Tensor:
        with in_float32(waveforms):
            inputs = self._inputs(waveforms)
        if self.layer == LAST_LAYER:
            states = self.network(**inputs, output_hidden_states=False).last_hidden_state
        elif self.layer < len(layers := self._hidden_states(inputs)):
            states = layers[self.layer]
        else:
            raise InstrecError(
                f"{self.name} has layers 0 to {len(layers) - 1}, so encoder.layer "
                f"cannot be {self.layer}."
            )
        return self._of_audio(states, waveforms.shape[1]).mean(dim=1)

    def _hidden_states(self, inputs: dict[str, Tensor]) -> Sequence[Tensor]:
        """The input of the first transformer layer, and then the output of each.

        Code for transformers 4, such as MERT's, asks its inner encoder for these and gets none.
        """
        seen: list[Tensor] = []

        def keep(_: object, inputs: tuple[Tensor, ...], output: Any) -> None:
            seen.extend(() if seen else inputs[:1])
            seen.append(output[0] if isinstance(output, tuple) else output)

        with ExitStack() as hooks:
            for layer in getattr(getattr(self.network, "encoder", None), "layers", ()):
                hooks.enter_context(layer.register_forward_hook(keep))
            output = self.network(**inputs, output_hidden_states=True)
        if states := getattr(output, "hidden_states", None):
            return states
        if not seen:
            raise InstrecError(f"{self.name} gives only its last layer. Leave out encoder.layer.")
        return seen

    def _inputs(self, waveforms: Tensor) -> dict[str, Tensor]:
        # One at a time, so that no extractor's result can depend on the rest of the batch.
        each = [
            self.extractor(samples, sampling_rate=self.sample_rate, return_tensors="pt")
            for samples in waveforms.numpy(force=True)
        ]
        inputs = {key: torch.cat([one[key] for one in each]) for key in each[0]}
        if "is_longer" in inputs:  # CLAP's extractor marks one clip of any batch, for training.
            inputs["is_longer"].fill_(False)
        return {
            key: (value.float() if value.is_floating_point() else value).to(waveforms.device)
            for key, value in inputs.items()
        }

    def _of_audio(self, states: Tensor, samples: int) -> Tensor:
        """The (batch, positions, dim) of `states` that stand for the first `samples` of input."""
        if states.ndim == 4:  # CLAP's maps. Its extractor fills them by repeating the audio.
            return states.flatten(2).transpose(1, 2)
        if self.kind == "whisper":
            return states[:, : math.ceil(states.shape[1] * samples / self.extractor.n_samples)]
        if self.kind == _AST:
            config, frames = self.network.config, 1 + (samples - _AST_WINDOW) // _AST_HOP
            rows = 1 + (config.num_mel_bins - config.patch_size) // config.frequency_stride
            columns = 1 + max(0, frames - config.patch_size) // config.time_stride
            return states[:, _AST_TOKENS:].unflatten(1, (rows, -1))[:, :, :columns].flatten(1, 2)
        return states


def _blocks(module: nn.Module) -> list[nn.Module]:
    """The members of the innermost lists of layers that are more than convolutions.

    Each architecture has its own name for that list, and CLAP has one in each of its stages.
    """
    inner = [block for child in module.children() for block in _blocks(child)]
    if inner or not isinstance(module, nn.ModuleList):
        return inner
    return [
        block
        for block in module
        if any(isinstance(layer, nn.Linear) for layer in block.modules() if layer is not block)
    ]
