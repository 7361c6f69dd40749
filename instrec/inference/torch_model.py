"""A model in torch: what training fits, and what tags on a GPU or with any architecture."""

import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack

import numpy as np
import torch
from pydantic import TypeAdapter
from torch import Tensor, nn

from instrec.encoders.releases import RELEASES
from instrec.errors import InstrecError
from instrec.features.front_end import FrontEnd
from instrec.features.stft import without_tf32
from instrec.inference.embedder import Embedder
from instrec.inference.model import Model
from instrec.inference.spec import ModelSpec
from instrec.networks.base import Shape
from instrec.networks.table import look_up

_GPU_BATCH_SECONDS = 384.0


def normalise_peak(waveforms: Tensor) -> Tensor:
    """Scale each waveform to a peak of one, so that the level of a file does not matter."""
    return waveforms / waveforms.abs().amax(dim=-1, keepdim=True).clamp_min(1e-7)


class TorchModel(Model, nn.Module):
    """Waveforms (batch, samples) go through `front_end` and `network`, to (batch, outputs)."""

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.spec = spec
        network, options = look_up(spec.architecture)
        self.front_end: FrontEnd | Embedder
        if spec.features is not None:
            self.front_end = FrontEnd(spec.features, spec.window.samples(self.sample_rate))
            rows = self.front_end.rows
        else:
            assert spec.encoder is not None
            self.front_end = Embedder(spec.encoder, network.encoder_loader(spec.class_names))
            rows = spec.embedding_size or 0
        frames = self.front_end.frames(spec.window.samples(self.sample_rate))
        shape = Shape(rows, frames, spec.outputs, spec.leads)
        self.network = network(TypeAdapter(options).validate_python(spec.network), shape)
        # Follows `.to()`, also in a model without parameters.
        self.register_buffer("_anchor", torch.zeros(0), persistent=False)
        self._fitting_samples = sys.maxsize  # The largest batch that memory is believed to hold.

    @classmethod
    def trained(cls, spec: ModelSpec, weights: Mapping[str, Tensor]) -> "TorchModel":
        """The model of a file, in eval mode. It may not outgrow the file while it is built."""
        # Twice the size, since some networks build a layer and then replace it.
        room = 2 * sum(tensor.numel() for tensor in weights.values()) + 2**22

        def count(module: nn.Module, name: str, parameter: Tensor | None) -> None:
            nonlocal room
            room -= 0 if parameter is None or spec.class_paths else parameter.numel()
            if room < 0:
                raise InstrecError("Its metadata describes a larger network than its weights fill.")

        counting = nn.modules.module.register_module_parameter_registration_hook(count)
        with counting, torch.random.fork_rng(devices=[]):
            model = cls(spec)
        model.load_state_dict(weights)
        return model.eval()

    @property
    def device(self) -> torch.device:
        return self.get_buffer("_anchor").device

    @property
    def batch_seconds(self) -> float:
        if self.device.type == "cpu":
            return super().batch_seconds
        release = self.spec.encoder and RELEASES.get(self.spec.encoder.name)
        return release.batch_seconds if release else _GPU_BATCH_SECONDS

    def prepare(self, device: str) -> None:
        self.to(device)
        if isinstance(self.front_end, Embedder):
            self.front_end.encoder()  # Missing weights are reported now, not at the first file.

    def features(self, waveforms: Tensor) -> Tensor:
        return self.front_end(
            normalise_peak(waveforms) if self.spec.window.normalise else waveforms
        )

    def forward(self, waveforms: Tensor) -> Tensor:
        return self.network(self.features(waveforms))

    def logits(self, waveforms: np.ndarray) -> np.ndarray:
        return self._run(self, waveforms)

    def frame_logits(self, waveforms: np.ndarray) -> np.ndarray:
        return self._run(lambda each: self.network.frame_logits(self.features(each)), waveforms)

    def embeddings(self, waveforms: np.ndarray) -> np.ndarray:
        return self._run(self._last_layers_input, waveforms)

    def _last_layers_input(self, waveforms: Tensor) -> Tensor:
        """The AudioSet tagger's last linear layer is in its encoder, and the SVM has none."""
        modules = list(self.network.modules())
        if isinstance(self.front_end, Embedder):
            modules += self.front_end.encoder().modules()
        layers: list[nn.Module] = [each for each in modules if isinstance(each, nn.Linear)]
        layers = layers or ([] if self.spec.architecture == "custom" else self.network.stages())
        last: dict[str, Tensor] = {}
        with ExitStack() as hooks:
            for layer in layers:
                hooks.enter_context(
                    layer.register_forward_pre_hook(lambda _, x: last.update(x=x[0]))
                )
            logits = self(waveforms)
        inputs = last.get("x", logits)  # A user's network may have no linear layer.
        return inputs.reshape(len(waveforms), -1, inputs.shape[-1]).mean(dim=1)

    @torch.inference_mode()
    def _run(self, function: Callable[[Tensor], Tensor], waveforms: np.ndarray) -> np.ndarray:
        """When the device's memory runs out, this batch and all later ones are halved."""
        if len(waveforms) == 1 or waveforms.size <= self._fitting_samples:
            try:
                with without_tf32():  # So that a GPU names the same instruments as a CPU.
                    outputs = function(torch.from_numpy(waveforms).to(self.device))
                return outputs.float().cpu().numpy()
            except RuntimeError as error:  # Only CUDA raises OutOfMemoryError; MPS has no type.
                if "out of memory" not in str(error):
                    raise
                if len(waveforms) == 1:
                    raise InstrecError(
                        f"{self.device} has too little memory for one window. Try --device cpu."
                    ) from error
            self._fitting_samples = -(-len(waveforms) // 2) * waveforms.shape[1]
        return np.concatenate([self._run(function, half) for half in np.array_split(waveforms, 2)])

    def weights(self) -> dict[str, np.ndarray]:
        return as_arrays(self.state_dict())


def as_arrays(tensors: Mapping[str, Tensor]) -> dict[str, np.ndarray]:
    """In float32, as NumPy has no bfloat16."""
    return {
        name: (tensor.float() if tensor.is_floating_point() else tensor).numpy(force=True)
        for name, tensor in tensors.items()
    }
