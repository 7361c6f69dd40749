"""How much generated audio is like real audio: per clip, and as a distribution.

Both measures are this project's own; Reghunath and Rajan 2022 do not give the formula of theirs.
"""

import torch
from torch import Tensor, nn

from instrec.features.mel import LogMel
from instrec.features.settings import FeatureSettings

MIN_SIMILARITY = 0.1
BANDS = 128
POOLED_BANDS = 64

_SMOOTHING_BANDS = 9
_POOLED_FRAMES = 8


class Descriptors(nn.Module):
    """Descriptions of waveforms (batch, samples), each first scaled to a peak of one."""

    def __init__(self, sample_rate: int) -> None:
        super().__init__()
        n_fft = 1024 if sample_rate < 32_000 else 2048
        self.mel = LogMel(
            FeatureSettings("mel", sample_rate, n_fft, hop_length=n_fft // 4, n_mels=BANDS)
        )

    def forward(self, waveforms: Tensor) -> Tensor:
        """Log-mel spectrograms, (batch, BANDS, frames)."""
        return self.mel(waveforms / waveforms.abs().amax(dim=1, keepdim=True).clamp_min(1e-4))

    def spectra(self, waveforms: Tensor) -> Tensor:
        """The log of each clip's mean mel spectrum, (batch, BANDS), for `similarity`."""
        return self(waveforms).exp().mean(dim=2).log()

    def segments(self, waveforms: Tensor) -> Tensor:
        """A coarse log-mel spectrum per eight frames, (segments, POOLED_BANDS), for `moments`."""
        pooled = nn.functional.avg_pool2d(self(waveforms), (BANDS // POOLED_BANDS, _POOLED_FRAMES))
        return pooled.transpose(1, 2).flatten(0, 1)


def similarity(spectra: Tensor, references: Tensor) -> Tensor:
    """(clips,) between 0 and 1: how well each spectrum agrees with the nearest reference.

    A spectrum is split into its smooth envelope and the ripple that its partials make, and the two
    agreements are multiplied. Noise has no ripple and silence no envelope, so both get about zero.
    """
    (envelopes, ripples), (real_envelopes, real_ripples) = _split(spectra), _split(references)
    return (_agreement(envelopes, real_envelopes) * _agreement(ripples, real_ripples)).amax(dim=1)


def _split(spectra: Tensor) -> tuple[Tensor, Tensor]:
    # The outer bands are dropped: there, a steep slope would pass for ripple.
    envelopes, edge = nn.functional.avg_pool1d(spectra, _SMOOTHING_BANDS, 1), _SMOOTHING_BANDS // 2
    return envelopes - envelopes.mean(dim=1, keepdim=True), spectra[:, edge:-edge] - envelopes


def _agreement(a: Tensor, b: Tensor) -> Tensor:
    """2 a.b / (a.a + b.b) for all pairs: a correlation that also asks for equal size."""
    sizes = a.square().sum(dim=1)[:, None] + b.square().sum(dim=1)
    return (2 * a @ b.T / (sizes + 1e-3)).clamp(0, 1)


def moments(features: Tensor) -> Tensor:
    """(items, size) to (1 + size, size): the mean above the covariance."""
    return torch.cat([features.mean(dim=0, keepdim=True), features.T.cov(correction=0)])


def frechet_distance(a: Tensor, b: Tensor) -> float:
    """The squared Fréchet distance between two Gaussians, given as `moments`.

    Moments that are not finite are infinitely far from all others.
    """
    a, b = a.cpu().double(), b.cpu().double()
    if not (a.isfinite().all() and b.isfinite().all()):
        return torch.inf
    cross = torch.linalg.eigvals(a[1:] @ b[1:]).real.clamp_min(0).sqrt().sum()
    return max(0.0, float((a[0] - b[0]).square().sum() + a[1:].trace() + b[1:].trace() - 2 * cross))
