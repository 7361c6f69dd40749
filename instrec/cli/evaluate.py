"""`instrec evaluate`: score a model on every clip of a labelled folder."""

import argparse
import json
from pathlib import Path

from instrec.console import print_table, printable_lines, say
from instrec.errors import InstrecError
from instrec.files.outputs import Output, check_outputs, model_files
from instrec.files.storage import write_text

_TITLE = "Evaluation of "


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="instrec evaluate",
        description="Score a model on your own labelled clips, with its own thresholds.",
    )
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="with a label table, or a folder per class")
    add(
        "--model",
        action="append",
        metavar="NAME_OR_FILE",
        help="as for `tag` (default: music); repeat it to vote",
    )
    add("--labels", type=Path, metavar="FILE", help="the label table, if it is not found")
    add("--format", choices=("table", "json"), default="table")
    add("--report", type=Path, metavar="FILE.html", help="write a page with the worst mistakes")
    add("--device", default="auto", help="cpu, cuda, cuda:1, mps; default: the quicker for the job")
    return parser


def main(args: list[str]) -> int:
    options = _parser().parse_args(args)
    names = options.model or ["music"]
    if not (folder := options.folder.expanduser()).is_dir():
        raise InstrecError(f"There is no folder {folder}.")

    from instrec.inference.devices import usable_device
    from instrec.inference.named import open_models
    from instrec.labels.folders import label_files, list_folder

    model = open_models(names, usable_device(options.device))[0]
    if not (clips := list_folder(folder, options.labels, model_classes=model.spec.class_names)):
        raise InstrecError(f"There are no labelled audio files in {folder}.")
    inputs = [file for name in names for file in model_files(name)]
    inputs += [*label_files(folder, options.labels), *(clip.path for clip in clips)]
    check_outputs([Output(options.report, _is_own_page)], inputs)

    from instrec.evaluation.folders import evaluate_clips
    from instrec.reports.evaluation_report import add_mistakes, evaluation_report

    scored = evaluate_clips(model, clips)
    report = evaluation_report(f"{_TITLE}{' + '.join(names)} on {folder}", scored)
    if options.format == "json":
        metrics = {key[1:]: value for key, value in scored.evaluation.flat("").items()}
        lists = {key: getattr(scored, key) for key in ("left_out", "not_labelled", "unreadable")}
        print(json.dumps(metrics | lists, indent=1))
        say("\n".join(report.notes))
    else:
        for table in report.tables:
            print_table(table.header, table.text_rows(), table.title)
        print(printable_lines("\n".join(report.notes)))
    if options.report:
        add_mistakes(report, scored)
        write_text(options.report, report.html())
        say(f"Report: {options.report}")
    return int(bool(scored.unreadable))


def _is_own_page(path: Path) -> bool:
    with path.open("rb") as file:
        return f"<title>{_TITLE}".encode() in file.read(512)
