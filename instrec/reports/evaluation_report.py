"""What `instrec evaluate` shows: the metrics, and the worst mistakes to listen to."""

from dataclasses import replace
from typing import Any

import numpy as np

from instrec.console import printable
from instrec.evaluation.folders import FolderEvaluation
from instrec.reports import plots
from instrec.reports.page import Report, ReportTable, Sound, png
from instrec.reports.run_report import per_class_table

_MISTAKES = 20
_EXCERPT_SECONDS = 8.0
_LEAD_IN_SECONDS = 2.0
_SAMPLE_RATE = 22050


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


def add_mistakes(report: Report, scored: FolderEvaluation) -> None:
    """A mistake is the worse the farther its score is from the truth, which is 0 or 1."""
    evaluation = scored.evaluation
    names, targets = np.array(evaluation.class_names), evaluation.targets
    matrix = plots.confusion(evaluation.class_names, evaluation.confusion(), evaluation.support)
    report.plots["Confusion matrix"] = png(matrix)
    wrong = (evaluation.predictions != targets) & evaluation.known
    errors = np.abs(evaluation.scores - targets) * wrong
    order = np.argsort(-errors.sum(axis=1), kind="stable")
    worst = order[wrong.any(axis=1)[order]][:_MISTAKES]
    report.sounds_title = f"The worst {len(worst)} of {wrong.any(axis=1).sum()} clips with mistakes"
    for row in worst:
        clip, findings = scored.clips[row], []
        for kind, columns in (("missed", targets[row]), ("wrongly named", ~targets[row])):
            chosen = wrong[row] & columns
            pairs = zip(names[chosen], evaluation.scores[row, chosen], strict=True)
            findings += [f"{kind} {name} ({score:.2f})" for name, score in pairs]
        # In a long clip, the place to listen is where the class in question scores highest.
        first, last = clip.span or (0.0, np.inf)
        start = first + max(0.0, scored.strongest[row, errors[row].argmax()] - _LEAD_IN_SECONDS)
        excerpt = replace(clip, span=(start, min(last, start + _EXCERPT_SECONDS)))
        where = f" from {int(start) // 60}:{int(start) % 60:02}" if start else ""
        labels = ", ".join(sorted(clip.labels)) or "no instrument"
        caption = f"{printable(clip.path)}{where}, labelled {labels}: {'; '.join(findings)}"
        report.sounds.append(Sound(caption, excerpt.read(_SAMPLE_RATE)[0], _SAMPLE_RATE))
