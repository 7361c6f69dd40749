"""When a classifier can train on cached mel magnitudes in place of waveforms."""

from typing import Any

from instrec.data import ClipDataModule

_TRANSFER = ("on_before_batch_transfer", "on_after_batch_transfer", "transfer_batch_to_device")


def can_cache(model: Any, data: object) -> bool:
    """Not if the audio or the kernels change, or if the user's code could look at a batch."""
    hooks = [getattr(type(model), name) for name in ("training_step", "training_features")]
    hooks += [getattr(type(each), name, None) for each in (model, data) for name in _TRANSFER]
    return (
        model.features is not None
        and model.features.has_magnitudes
        and not (
            model.features.trainable or model.features.per_window or model.augment.changes_audio
        )
        and model.window.mode != "onset"
        and getattr(type(data), "train_dataloader", None) is ClipDataModule.train_dataloader
        and all(hook.__module__.startswith(("instrec.", "lightning.")) for hook in hooks)
    )
