"""Which encoder to run, on which weights. Model files store these settings."""

import re
from dataclasses import dataclass
from typing import Literal, get_args

from instrec.errors import InstrecError, check_range, suggest

EncoderName = Literal["mn04", "mn10", "beats", "passt", "musicfm", "vggish"]


@dataclass(frozen=True)
class EncoderSettings:
    """A frozen encoder.

    Args:
        name: `mn04` and `mn10` are EfficientAT's MobileNets. `beats`, `passt` and `musicfm` need
            the extra of the same name. `vggish` stands for the features that come with OpenMIC.
        checkpoint: A local file of weights. Without it they are taken from the cache folder, to
            which `mn04` and `mn10` are downloaded on first use.
        pool_blocks: For `mn04` and `mn10`, join the means of all blocks, not only of the last.
        support_seconds: Temporal support: the length of audio behind one embedding. Carvalho et
            al. 2024 compare 1, 2, 3, 5 and 10.
        sha256: Accept only weights with this hash. It is filled in when a model is saved.
    """

    name: EncoderName = "mn04"
    checkpoint: str | None = None
    pool_blocks: bool = True
    support_seconds: float = 10.0
    sha256: str | None = None

    def __post_init__(self) -> None:
        names = get_args(EncoderName)
        if self.name not in names:
            raise InstrecError(f"Unknown encoder {self.name!r}. {suggest(self.name, names)}")
        check_range("encoder.support_seconds", self.support_seconds, 0.1, 10)
        if self.sha256 is not None and not re.fullmatch("[0-9a-f]{64}", self.sha256):
            raise InstrecError("encoder.sha256 must be 64 hexadecimal digits, in lower case.")
