"""Validation mAP after a short run of embedding_tuned.yaml, by the tuned blocks and their rate.

python benchmarks/encoder_tuning.py EXCERPTS 6:0 6:0.1 all:0.1 --steps 80

It never scores the test clips, so it serves for choosing.
"""

import argparse
import time
from pathlib import Path

import yaml
from lightning import Trainer, seed_everything

from instrec.data import FolderDataModule
from instrec.models import EmbeddingMLPClassifier
from instrec.resources import configs_dir


def validation_map(root: Path, blocks: str, rate: float, steps: int) -> float:
    recipe = yaml.safe_load((configs_dir() / "embedding_tuned.yaml").read_text())
    options = recipe["model"]["init_args"] | {"encoder_rate": rate}
    options["encoder"]["tuned_blocks"] = blocks if blocks == "all" else int(blocks)
    seed_everything(0, verbose=False)
    model = EmbeddingMLPClassifier(**options)
    Trainer(
        max_steps=steps,
        val_check_interval=steps,
        check_val_every_n_epoch=None,
        num_sanity_val_steps=0,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    ).fit(model, FolderDataModule(root=root, **recipe["data"]["init_args"]))
    return model.metrics()["val/map"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("root", type=Path, help="a labelled folder")
    parser.add_argument("trials", nargs="+", metavar="BLOCKS:RATE")
    parser.add_argument("--steps", type=int, default=80)
    args = parser.parse_args()
    for trial in args.trials:
        (blocks, rate), start = trial.split(":"), time.process_time()
        score = validation_map(args.root, blocks, float(rate), args.steps)
        seconds = time.process_time() - start
        print(f"{trial}: validation mAP {score:.3f}, {seconds:.0f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
