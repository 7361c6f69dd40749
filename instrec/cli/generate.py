"""`instrec generate`: write a trained WaveGAN's clips as a labelled folder."""

import argparse
from pathlib import Path

from instrec.console import say


def main(args: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="instrec generate", description="Write training clips with a trained WaveGAN."
    )
    add = parser.add_argument
    add("checkpoint", type=Path, metavar="CHECKPOINT", help="a .ckpt, or a run folder for its best")
    add("--count", type=int, required=True, metavar="N", help="how many clips to write")
    add("--output", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    add("--min-similarity", type=float, default=0.1, metavar="S", help="0 keeps all; default: 0.1")
    add(
        "--seconds",
        type=float,
        metavar="T",
        help="join generated pieces into clips of this length; default: one piece a clip",
    )
    add("--seed", type=int, default=0, metavar="K")
    options = parser.parse_args(args)

    from instrec.training.generation import generate

    manifest = generate(
        options.checkpoint,
        options.output,
        options.count,
        min_similarity=options.min_similarity,
        seconds=options.seconds,
        seed=options.seed,
    )
    print(
        f"Wrote {options.count} clips of {manifest['instrument']} to {options.output}; "
        f"the acceptance rate was {manifest['acceptance_rate']:.1%}."
    )
    say(f"Next: add --data.extra_train {options.output} to a `fit` on the same dataset.")
    return 0
