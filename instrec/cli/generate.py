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
    add(
        "--min-similarity",
        type=float,
        default=0.1,
        metavar="S",
        help="0 keeps all, and implies --force; default: 0.1",
    )
    add("--heard-by", metavar="MODEL", help="keep a clip only if this model names its instrument")
    add("--trust-code", action="store_true", help="import the classes that this model's file names")
    add("--force", action="store_true", help="use a generator that is far from its training clips")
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
        heard_by=options.heard_by,
        force=options.force,
        trust_code=options.trust_code,
    )
    print(
        f"Wrote {options.count} clips of {manifest['instrument']} to {options.output}; "
        f"the acceptance rate was {manifest['acceptance_rate']:.1%}."
    )
    if options.heard_by:
        print(f"{options.heard_by} heard it in {manifest['heard_rate']:.1%} of the accepted clips.")
    say(f"Next: add --data.extra_train {options.output} to a `fit` on the same dataset.")
    return 0
