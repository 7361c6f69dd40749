"""Training augmentation of a batch, on the model's device."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torchaudio.functional import mask_along_axis_iid

from instrec.data.datasets import Batch
from instrec.errors import check_range
from instrec.inference.torch_model import normalise_peak
from instrec.networks.class_spec import ClassSpec

_MIX_RANGE_DB = 6.0


@dataclass(frozen=True)
class Augment:
    """Augmentation; zero turns each kind off.

    Args:
        gain_db: Change the level by up to this much, either way.
        pitch_semitones: Shift the pitch by up to this much, by resampling, so the tempo moves too.
        mix: Share of the clips that get another one added, along with its labels.
        mixup: Blend pairs of clips and their targets; the alpha of the Beta distribution. A label
            that only one of them knows counts by that clip's share.
        time_mask: SpecAugment: blank up to this share of the frames.
        frequency_mask: SpecAugment: blank up to this share of the rows.
        custom: A module of your own that changes the waveforms, after the others.
    """

    gain_db: float = 0.0
    pitch_semitones: float = 0.0
    mix: float = 0.0
    mixup: float = 0.0
    time_mask: float = 0.0
    frequency_mask: float = 0.0
    custom: ClassSpec | None = None

    def __post_init__(self) -> None:
        if self.custom is not None:
            object.__setattr__(self, "custom", ClassSpec.of(self.custom))
        check_range("augment.gain_db", self.gain_db, 0, 60)
        check_range("augment.pitch_semitones", self.pitch_semitones, 0, 12)
        check_range("augment.mixup", self.mixup, 0, 100)
        for name in ("mix", "time_mask", "frequency_mask"):
            check_range(f"augment.{name}", getattr(self, name), 0, 1)

    @property
    def changes_audio(self) -> bool:
        return any((self.gain_db, self.pitch_semitones, self.mix, self.mixup, self.custom))

    def audio(self, batch: Batch, normalise: bool = True) -> Batch:
        """Waveforms at a peak of one, mixed, then scaled. The data module shifts the pitch.

        `known` becomes the share of a blend that knows a label, and the target that share's mean.
        """
        level = normalise_peak if normalise else torch.clone
        waveforms, present, known = level(batch.inputs), batch.targets * batch.known, batch.known
        if self.mix:
            mixed = torch.rand_like(waveforms[:, :1]) < self.mix
            other = waveforms.roll(1, 0) * mixed * _gain(waveforms, _MIX_RANGE_DB)
            waveforms = level(waveforms + other)
            present = torch.maximum(present, present.roll(1, 0) * mixed)
            # Present in either is present; absent must be known of both.
            known = torch.where(mixed, torch.maximum(known * known.roll(1, 0), present), known)
        if self.mixup:
            # Drawn on the CPU, since Apple's MPS cannot.
            share = torch.distributions.Beta(self.mixup, self.mixup).sample((len(waveforms), 1))
            share = share.to(waveforms, non_blocking=waveforms.is_cuda)
            waveforms = level(torch.lerp(waveforms, waveforms.flip(0), share))
            present, known = (torch.lerp(each, each.flip(0), share) for each in (present, known))
        if self.gain_db:
            waveforms = waveforms * _gain(waveforms, self.gain_db)
        return Batch(waveforms, present / torch.where(known > 0, known, 1), known)

    def mask(self, features: Tensor) -> Tensor:
        for axis, share in ((2, self.frequency_mask), (3, self.time_mask)):
            if share:
                widest = round(share * features.shape[axis - 1])
                keep = mask_along_axis_iid(torch.ones_like(features)[:, None], widest, 0.0, axis)
                features = torch.where(keep[:, 0] > 0, features, features.mean((1, 2), True))
        return features


def _gain(waveforms: Tensor, range_db: float) -> Tensor:
    return 10 ** (range_db * (2 * torch.rand_like(waveforms[:, :1]) - 1) / 20)
