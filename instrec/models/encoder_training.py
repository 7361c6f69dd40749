"""Training on an encoder: from cached embeddings if it is frozen, and from audio if it is tuned."""

from typing import Any

from instrec.data.datasets import Batch
from instrec.data.input_spec import InputSpec
from instrec.encoders import EncoderSettings
from instrec.inference.embedder import Embedder
from instrec.models.classifier import Classifier


def encoder_input(module: Classifier, settings: EncoderSettings) -> InputSpec:
    embedder, pitch = Embedder(settings), module.augment.pitch_semitones
    if settings.tuned_blocks:
        return InputSpec(embedder.sample_rate, module.window, module.crops, pitch)
    return InputSpec(embedder.sample_rate, module.window, embedder=embedder)


def embedded(module: Classifier, batch: Batch, gradient_checkpointing: bool) -> Batch:
    """The training batch, with embeddings for inputs."""
    embedder = module.model.front_end
    assert isinstance(embedder, Embedder)
    if not embedder.settings.tuned_blocks:
        return batch
    batch = module.augment.audio(batch, module.window.normalise)
    waveforms = module.custom_augment(batch.inputs) if module.custom_augment else batch.inputs
    return batch._replace(inputs=embedder.with_gradients(waveforms, gradient_checkpointing))


def with_tuned_group(
    module: Classifier, groups: list[dict[str, Any]], encoder_rate: float
) -> list[dict[str, Any]]:
    """The optimiser's groups, with an encoder's tuned weights moved to one of their own."""
    embedder = module.model.front_end
    if not (isinstance(embedder, Embedder) and embedder.tuned):
        return groups
    tuned = dict.fromkeys(embedder.parameters())
    rest = [each | {"params": [p for p in each["params"] if p not in tuned]} for each in groups]
    return [*rest, {"params": list(tuned), "lr": module.learning_rate * encoder_rate}]
