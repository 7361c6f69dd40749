"""A pretrained encoder as a model's front end."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor, nn

from instrec.encoders import EncoderSettings, encoder_sample_rate, load_encoder
from instrec.encoders.tuning import checkpointing, put_in_place, tuned_parameters
from instrec.errors import InstrecError


class Embedder(nn.Module):
    """(batch, samples) to (batch, dim, fragments): an embedding per span of temporal support.

    What is left over after the last whole fragment is dropped. The encoder is loaded on first use
    and is no submodule, so of its weights only the `tuned` ones are in checkpoints and model files.
    Their names have slashes for dots. `load` builds the encoder, if it is not the plain one that
    the settings name.
    """

    def __init__(
        self, settings: EncoderSettings, load: Callable[..., nn.Module] | None = None
    ) -> None:
        super().__init__()
        self.settings, self._load = settings, load
        self.sample_rate = settings.sample_rate or encoder_sample_rate(settings.name)
        self.support = round(settings.support_seconds * self.sample_rate)
        self._loaded: list[Any] = []
        self.tuned = nn.ParameterDict()
        if settings.tuned_blocks:
            self.register_load_state_dict_pre_hook(_make_room)

    def __getstate__(self) -> dict[str, Any]:
        """Spawned loader workers get a pickle of this, and have no use for the encoder."""
        return super().__getstate__() | {"_loaded": []}

    def frames(self, samples: int) -> int:
        return max(1, samples // self.support)

    def encoder(self) -> Any:
        if not self._loaded:
            # Building a network draws random numbers; a cached run must draw the same later ones.
            with torch.inference_mode(False), torch.random.fork_rng(devices=[]):
                encoder: Any = (self._load or load_encoder)(self.settings)
                if self.settings.tuned_blocks and not self.tuned:
                    for name, parameter in tuned_parameters(encoder, self.settings).items():
                        self.tuned[name.replace(".", "/")] = parameter.requires_grad_()
                put_in_place(encoder, {k.replace("/", "."): v for k, v in self.tuned.items()})
                self._loaded.append(encoder)
        return self._loaded[0]

    @torch.no_grad()
    def forward(self, waveforms: Tensor) -> Tensor:
        return self._by_fragment(self._encoder_on(waveforms.device), waveforms)

    def with_gradients(self, waveforms: Tensor, gradient_checkpointing: bool = False) -> Tensor:
        """The same embeddings for a training step, in the trainer's mixed precision."""
        encoder = self._encoder_on(waveforms.device)
        with checkpointing(encoder) if gradient_checkpointing else nullcontext():
            return self._by_fragment(encoder.with_gradients, waveforms).float()

    def _encoder_on(self, device: torch.device) -> Any:
        with torch.inference_mode(False):  # Or a validation would leave weights that cannot train.
            return self.encoder().to(device)

    def _by_fragment(self, embed: Callable[[Tensor], Tensor], waveforms: Tensor) -> Tensor:
        count = self.frames(waveforms.shape[1])
        fragments = waveforms[:, : count * self.support].reshape(len(waveforms) * count, -1)
        return embed(fragments).unflatten(0, (-1, count)).transpose(1, 2)


def _make_room(embedder: Embedder, weights: Mapping[str, Tensor], prefix: str, *_: Any) -> None:
    """Stored weights say themselves which ones were tuned, so they load without the encoder."""
    if embedder.tuned:
        return
    for name, tensor in weights.items():
        if (key := name.removeprefix(f"{prefix}tuned.")) != name:
            embedder.tuned[key] = nn.Parameter(torch.empty_like(tensor))
    if not embedder.tuned:
        raise InstrecError("Its encoder was tuned, but it holds none of the tuned weights.")
