"""The device "auto": the CPU, until a model is given enough audio to pay for starting a GPU.

On an H100 with 16 cores, importing torch and starting CUDA took 7 s, in which those cores tag
hours of audio with the default model. The GPU then spares only the network, not the decoding.
"""

from collections.abc import Iterable

from instrec.console import say
from instrec.errors import InstrecError
from instrec.inference.devices import usable_cores, usable_device
from instrec.inference.model import Model
from instrec.inference.model_file import build_model
from instrec.inference.onnx_model import OnnxModel

# The audio whose network keeps one core busy for about as long as the GPU takes to start.
_ONNX_SECONDS, _TORCH_SECONDS = 3600.0, 300.0
_SMALL_ENCODERS = ("mn04", "mn10")


class AutoDevice:
    """Chooses where a model that was opened on the CPU computes. Its jobs add up."""

    def __init__(self, model: Model) -> None:
        self._model, self._chosen = model, False
        encoder = model.spec.encoder
        per_core = _ONNX_SECONDS if isinstance(model, OnnxModel) else _TORCH_SECONDS
        is_large = encoder is not None and encoder.name not in _SMALL_ENCODERS
        self._seconds_left = 0.0 if is_large else per_core * usable_cores()

    def __call__(self, durations: Iterable[float]) -> Model:
        """The model to run on recordings of about these lengths, in seconds."""
        for seconds in () if self._chosen else durations:
            self._seconds_left -= max(seconds, self._model.spec.window.seconds)
            if self._seconds_left < 0:
                self._chosen = True
                self._move()
                break
        return self._model

    def _move(self) -> None:
        import torch

        if not torch.cuda.is_available():
            return
        try:
            device = usable_device("cuda")
        except InstrecError as error:
            say(f"Warning: staying on the CPU. {str(error).removesuffix(' Try cpu.')}")
            return
        if isinstance(self._model, OnnxModel):
            [self._model] = build_model(self._model.spec, self._model.weights()).models()
        self._model.prepare(device)
