"""`instrec export`: write a model as an ONNX graph."""

import argparse
from pathlib import Path

from instrec.console import say
from instrec.files.outputs import Output, check_outputs, is_exported_graph, model_files


def main(args: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="instrec export", description="Write a graph from windows of audio to their scores."
    )
    parser.add_argument("model", metavar="MODEL", help="a model's name, file or run folder")
    parser.add_argument("--output", type=Path, required=True, metavar="FILE.onnx")
    parser.add_argument(
        "--trust-code", action="store_true", help="import the classes that a model file names"
    )
    options = parser.parse_args(args)
    check_outputs([Output(options.output, is_exported_graph)], model_files(options.model))

    from instrec.inference.export import export
    from instrec.inference.named import open_model

    difference = export(open_model(options.model, trust_code=options.trust_code)[0], options.output)
    say(f"Wrote {options.output}; onnxruntime's scores are within {difference:.0e} of the model's.")
    return 0
