"""What a model asks of its data."""

from dataclasses import dataclass
from typing import Literal

from instrec.features import FeatureSettings
from instrec.inference.embedder import Embedder
from instrec.inference.windows import Windowing


@dataclass(frozen=True)
class InputSpec:
    """The form in which a data module serves its clips.

    Attributes:
        crops: Draw training windows at random offsets, or as tiles without overlap.
        pitch_semitones: Resample each training window by up to this much, either way.
        embedder: Serve this encoder's embeddings in place of waveforms.
        instrument: Serve only the clips that hold this instrument alone, and no generated ones.
        draws: (steps, batches): an epoch has this many steps of this many fresh batches each.
        magnitudes: Serve training windows as these mel magnitudes, which are computed once.
        frames: If not 0, mixtures last the window's context, and have labels for this many frames.
    """

    sample_rate: int
    window: Windowing
    crops: Literal["random", "tiles"] = "random"
    pitch_semitones: float = 0.0
    embedder: Embedder | None = None
    instrument: str | None = None
    draws: tuple[int, int] | None = None
    magnitudes: FeatureSettings | None = None
    frames: int = 0
