"""Train the network in crnn.py and Swin on the same clips, and ask which is better.

    python own_network.py [CLIPS]

CLIPS is a labelled folder. Without it, the demo set is used.
"""

import sys
from functools import partial
from pathlib import Path
from typing import Any

from crnn import CRNN

import instrec


def main(clips: str | None = None, **more: Any) -> tuple[Path, Path]:
    shared = ({"data": "folder.yaml", "data.root": clips} if clips else {}) | more
    own = instrec.fit("custom.yaml", shared | {"model.network": partial(CRNN, hidden=64)})
    swin = instrec.fit("swin.yaml", shared)
    instrec.compare([own, swin], baseline=swin).print()
    return own, swin


if __name__ == "__main__":
    main(*sys.argv[1:])
