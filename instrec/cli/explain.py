"""`instrec explain`: draw what a model sees in a file."""

import argparse
from pathlib import Path

from instrec.console import say
from instrec.errors import AudioError, InstrecError
from instrec.files.outputs import Output, check_outputs, is_plot, model_files
from instrec.files.storage import atomic_path


def main(args: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="instrec explain",
        description="Draw the three views of a file, and what the model makes of it.",
    )
    parser.add_argument("model", metavar="MODEL", help="a model's name, file or run folder")
    parser.add_argument("file", type=Path, metavar="FILE", help="an audio file")
    parser.add_argument("--start", type=float, default=0.0, help="where to look, in seconds")
    parser.add_argument(
        "--output", type=Path, help="a .png, .svg or .pdf; default: FILE-explained.png here"
    )
    parser.add_argument(
        "--trust-code", action="store_true", help="import the classes that a model file names"
    )
    options = parser.parse_args(args)
    output: Path = options.output or Path(f"{options.file.stem}-explained.png")
    if output.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InstrecError(f"--output must end in .png, .svg or .pdf, unlike {output}.")
    check_outputs([Output(output, is_plot)], [options.file, *model_files(options.model)])

    from instrec.inference.named import open_model
    from instrec.reports.explanation import explain

    try:
        figure = explain(
            open_model(options.model, trust_code=options.trust_code)[0], options.file, options.start
        )
    except AudioError as error:
        say(f"instrec: {options.file}: {error}")
        return 1
    with atomic_path(output) as temporary:
        figure.savefig(temporary, format=output.suffix[1:].lower(), dpi=100)
    say(f"Wrote {output}")
    return 0
