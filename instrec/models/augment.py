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
_EQUALISER_WAVES = 4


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
        band_shift_semitones: Shift the pitch by up to this much, by interpolating the mel bands.
        equaliser_db: The standard deviation of a smooth random gain over the mel bands.
        overlay: Share of the windows that get another one's mel magnitudes added, within 6 dB.
            The two share the target.
        custom: A module of your own that changes the waveforms, after the others.
    """

    gain_db: float = 0.0
    pitch_semitones: float = 0.0
    mix: float = 0.0
    mixup: float = 0.0
    time_mask: float = 0.0
    frequency_mask: float = 0.0
    band_shift_semitones: float = 0.0
    equaliser_db: float = 0.0
    overlay: float = 0.0
    custom: ClassSpec | None = None

    def __post_init__(self) -> None:
        if self.custom is not None:
            object.__setattr__(self, "custom", ClassSpec.of(self.custom))
        check_range("augment.gain_db", self.gain_db, 0, 60)
        check_range("augment.pitch_semitones", self.pitch_semitones, 0, 12)
        check_range("augment.band_shift_semitones", self.band_shift_semitones, 0, 12)
        check_range("augment.equaliser_db", self.equaliser_db, 0, 30)
        check_range("augment.mixup", self.mixup, 0, 100)
        for name in ("mix", "overlay", "time_mask", "frequency_mask"):
            check_range(f"augment.{name}", getattr(self, name), 0, 1)

    @property
    def changes_audio(self) -> bool:
        return any((self.gain_db, self.pitch_semitones, self.mix, self.mixup, self.custom))

    @property
    def changes_magnitudes(self) -> bool:
        return any((self.band_shift_semitones, self.equaliser_db, self.overlay))

    def magnitudes(self, batch: Batch, centres_hz: Tensor, power: float) -> Batch:
        """(batch, frames, bands) mel magnitudes, raised to `power`, in bands with these centres."""
        inputs, targets, known = batch
        if self.band_shift_semitones:
            semitones = self.band_shift_semitones * (2 * torch.rand_like(inputs[:, 0, :1]) - 1)
            inputs = shift_bands(inputs, centres_hz, semitones)
        if self.equaliser_db:
            # A sum of slow cosines with random phases, which has the same deviation in every band.
            cycles = torch.arange(1, _EQUALISER_WAVES + 1, device=inputs.device)[:, None] / 2
            angles = (
                2 * torch.pi * cycles * torch.linspace(0, 1, len(centres_hz), device=inputs.device)
            )
            amounts = inputs.new_empty(len(inputs), 2 * _EQUALISER_WAVES, 1).normal_()
            curves = (amounts * torch.cat([angles.cos(), angles.sin()])).sum(dim=1, keepdim=True)
            inputs = inputs * 10 ** (
                power * self.equaliser_db * curves / _EQUALISER_WAVES**0.5 / 20
            )
        if self.overlay:
            mixed = torch.rand_like(inputs[:, 0, :1]) < self.overlay
            gain = mixed * _gain(inputs[:, 0], _MIX_RANGE_DB) ** power
            # Divided so that the sum is about as loud as a mixture that is scaled to its peak.
            inputs = (inputs + gain[..., None] * inputs.roll(1, 0)) / (1 + gain[..., None]).sqrt()
            share = mixed.to(known) / 2
            present, known = (torch.lerp(x, x.roll(1, 0), share) for x in (targets * known, known))
            targets = present / torch.where(known > 0, known, 1)
        return Batch(inputs, targets, known)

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


def shift_bands(magnitudes: Tensor, centres_hz: Tensor, semitones: Tensor) -> Tensor:
    """Each band takes the magnitude at its frequency before a shift of (batch, 1) semitones."""
    source_hz = (centres_hz * 2 ** (-semitones / 12)).clamp(centres_hz[:1], centres_hz[-1:])
    above = (source_hz[..., None] > centres_hz[1:-1]).sum(dim=-1) + 1
    share = (source_hz - centres_hz[above - 1]) / (centres_hz[above] - centres_hz[above - 1])
    low, high = (
        magnitudes.gather(2, at[:, None].expand_as(magnitudes)) for at in (above - 1, above)
    )
    return torch.lerp(low, high, share[:, None])


def _gain(waveforms: Tensor, range_db: float) -> Tensor:
    return 10 ** (range_db * (2 * torch.rand_like(waveforms[:, :1]) - 1) / 20)
