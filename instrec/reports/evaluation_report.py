"""What `instrec evaluate` shows: the metrics, and the worst mistakes to listen to."""

from typing import Any

from instrec.evaluation.folders import FolderEvaluation
from instrec.reports import mistakes, scores
from instrec.reports.page import Report, ReportTable
from instrec.reports.scores import per_class_table

_MISTAKES = 20


def evaluation_report(title: str, scored: FolderEvaluation) -> Report:
    evaluation = scored.evaluation
    rows: Any = [[name, value] for name, value in evaluation.summary.items()]
    tables = [
        ReportTable("Metrics", ["metric", "value"], rows),
        per_class_table("Per class", evaluation),
    ]
    notes = [
        "Every clip has one label, so the answer is the best of these classes."
        if evaluation.single_label
        else "A class is named when its score reaches the model's own threshold."
    ]
    if scored.timelines:
        tables.append(_timeline_table(scored.timelines.metrics))
        notes.append("For the timelines, a class is absent wherever no labelled span has it.")
    if scored.left_out:
        notes.append(f"Left out, as the model does not know them: {', '.join(scored.left_out)}.")
    if scored.not_labelled:
        notes.append(f"Left out, as no label names them: {', '.join(scored.not_labelled)}.")
    if scored.unreadable:
        notes.append(f"{len(scored.unreadable)} files could not be read, and are not counted.")
    if scored.seen:
        notes.append(
            f"Warning: the model was trained or validated on {scored.seen} of these clips, "
            "so the metrics are too good."
        )
    return Report(title, tables=tables, notes=notes)


def _timeline_table(metrics: dict[str, float]) -> ReportTable:
    names = [key.removeprefix("segment/") for key in metrics if key.startswith("segment/")]
    rows: Any = [[n, metrics[f"segment/{n}"], metrics.get(f"event/{n}")] for n in names]
    return ReportTable("Timelines", ["metric", "by segment", "by event"], rows)


def add_mistakes(report: Report, scored: FolderEvaluation) -> None:
    evaluation = scored.evaluation
    report.sections += [
        scores.confusion_matrix("Confusion matrix", evaluation),
        scores.precision_recall("Precision against recall", evaluation),
        scores.f1_against_threshold({"test": evaluation}),
        mistakes.worst_mistakes(
            "Worst mistakes",
            evaluation,
            scored.clips,
            lambda row, column: scored.strongest[row, column],
            _MISTAKES,
        ),
    ]
