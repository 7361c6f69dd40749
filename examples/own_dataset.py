"""A dataset of one's own, trained with Lightning's own Trainer.

    python own_dataset.py FOLDER

FOLDER holds files such as `cello-take1.wav`. The same class works on the command line, as
`instrec fit --config han.yaml --data own_dataset.Takes --data.root FOLDER`.
"""

import sys
from typing import Any

from lightning import Trainer

import instrec
from instrec.data import Clip, ClipDataModule


class Takes(ClipDataModule):
    """The clips of one take stay in one split."""

    def list_clips(self) -> list[Clip]:
        named = {path: path.stem.split("-") for path in sorted(self.folder().glob("*.wav"))}
        return [Clip(path, frozenset({name}), take) for path, (name, take) in named.items()]


def main(folder: str, **more: Any) -> None:
    recipe = instrec.load_recipe("timbre_cnn.yaml", more)
    data = Takes(root=folder, batch_size=8)
    trainer = Trainer(**recipe.trainer)
    trainer.fit(recipe.model, data)
    trainer.test(recipe.model, data)
    recipe.model.save("takes.safetensors")


if __name__ == "__main__":
    main(*sys.argv[1:])
