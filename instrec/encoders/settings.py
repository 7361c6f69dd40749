"""Which encoder to run, on which weights. Model files store these settings."""

import re
from dataclasses import dataclass
from typing import Literal, get_args

from instrec.errors import InstrecError, check_range, suggest

EncoderName = Literal["mn04", "mn10", "beats", "passt", "musicfm", "vggish"]
HUB_PREFIX = "hf:"
LAST_LAYER = -1


@dataclass(frozen=True)
class EncoderSettings:
    """A pretrained encoder.

    Args:
        name: `mn04` and `mn10` are EfficientAT's MobileNets. `beats`, `passt` and `musicfm` need
            the extra of the same name. `vggish` stands for the features that come with OpenMIC.
            `hf:REPO` or `hf:FOLDER` is an audio model of `transformers`, and needs the `hf` extra.
        checkpoint: A local file of weights. Without it they are taken from the cache folder, to
            which `mn04` and `mn10` are downloaded on first use. For `hf:`, a local folder.
        pool_blocks: For `mn04` and `mn10`, join the means of all blocks, not only of the last.
        support_seconds: Temporal support: the length of audio behind one embedding. Carvalho et
            al. 2024 compare 1, 2, 3, 5 and 10.
        sha256: Accept only weights with this hash. It is filled in when a model is saved.
        layer: For `hf:`, the hidden states to average: 0 is the input of the first block, and 1
            its output. The default, -1, is the model's own output.
        revision: For `hf:REPO`, a branch, tag or commit. A saved model has the commit.
        sample_rate: For `hf:`, the model's rate in Hz. It is filled in when a model is saved.
        tuned_blocks: Train this many of the last blocks, or `all` of the encoder. With 0 it is
            frozen.
    """

    name: EncoderName | str = "mn04"
    checkpoint: str | None = None
    pool_blocks: bool = True
    support_seconds: float = 10.0
    sha256: str | None = None
    layer: int | None = None
    revision: str | None = None
    sample_rate: int | None = None
    tuned_blocks: int | Literal["all"] = 0

    def __post_init__(self) -> None:
        if self.is_from_hub:
            self._check_hub()
        elif self.name not in (names := get_args(EncoderName)):
            hint = suggest(self.name, [*names, f"{HUB_PREFIX}REPO"])
            if "/" in self.name:
                hint = f"Did you mean {HUB_PREFIX}{self.name}?"
            raise InstrecError(f"Unknown encoder {self.name!r}. {hint}")
        else:
            for option in ("layer", "revision", "sample_rate"):
                if getattr(self, option) is not None:
                    raise InstrecError(f"encoder.{option} is for hf: encoders, not {self.name}.")
        if self.tuned_blocks != "all":
            check_range("encoder.tuned_blocks", self.tuned_blocks, 0, 1000)
        if self.tuned_blocks and self.name == "vggish":
            raise InstrecError("vggish stands for stored features, so it has no blocks to tune.")
        check_range("encoder.support_seconds", self.support_seconds, 0.1, 10)
        if self.sha256 is not None and not re.fullmatch("[0-9a-f]{64}", self.sha256):
            raise InstrecError("encoder.sha256 must be 64 hexadecimal digits, in lower case.")

    @property
    def is_from_hub(self) -> bool:
        return self.name.startswith(HUB_PREFIX)

    def _check_hub(self) -> None:
        if self.name == HUB_PREFIX or not self.name.isprintable():
            raise InstrecError("encoder.name needs a repository or a folder after hf:.")
        if self.layer is not None:
            check_range("encoder.layer", self.layer, LAST_LAYER, 1000)
        if self.sample_rate is not None:
            check_range("encoder.sample_rate", self.sample_rate, 1000, 96_000)
        # The hub's cache makes a path of it.
        if self.revision is not None and not re.fullmatch(
            r"\w[\w.+-]*(/\w[\w.+-]*)*", self.revision
        ):
            raise InstrecError(f"encoder.revision {self.revision!r} is no branch, tag or commit.")
