from pathlib import Path

import numpy as np
import pytest

from instrec import InstrecError
from instrec.evaluation.predictions import is_predictions, read_predictions, write_predictions
from instrec.labels.clip import Clip

HEADER = "path,start,end,group,true/a,score/a\n"


def test_predictions_are_read_back_exactly(tmp_path):
    clips = [
        Clip(Path("=cmd, «é».wav"), frozenset()),
        Clip(Path("two\nlines.wav"), frozenset(), group="-take", span=(0.1, 1 / 3)),
    ]
    names = ("c#", "c")
    scores = np.array([[1 / 3, 1e-30], [0, 1]], np.float32)
    targets, known = np.array([[1, 0], [0, 0]], bool), np.array([[1, 1], [0, 1]], bool)
    write_predictions(file := tmp_path / "p.csv", clips, names, targets, known, scores)
    assert file.read_text().splitlines()[:2] == [
        "path,start,end,group,true/c#,score/c#,true/c,score/c",
        '"\'=cmd, «é».wav",,,"\'=cmd, «é».wav",1,0.3333333432674408,0,1.0000000031710769e-30',
    ]
    saved = read_predictions(file)
    assert is_predictions(file) and saved.class_names == names
    assert saved.paths == [str(clip.path) for clip in clips]
    assert (saved.spans, saved.groups) == ([None, (0.1, 1 / 3)], [saved.paths[0], "-take"])
    for read, written in ((saved.targets, targets), (saved.known, known), (saved.scores, scores)):
        assert np.array_equal(read, written)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("path,labels\nx,y\n", "line 1: expected a header"),
        (HEADER, "a row for each clip"),
        ("path,start,end,group,true/a\nx,,,x,1\n", "one column named score/a"),
        (HEADER + "x,,,x,1\n", "line 2: 5 cells"),
        (HEADER + "Total,,,,1,0.5\n", "line 2: each row needs"),
        (HEADER + "x,,,x,2,0.5\n", "line 2: true/a must be 1, 0 or empty"),
        (HEADER + "x,,,x,1,nan\n", "line 2: score/a must be a number"),
    ],
)
def test_a_damaged_table_names_its_line(tmp_path, text, cause):
    (file := tmp_path / "p.csv").write_text(text)
    with pytest.raises(InstrecError, match=cause):
        read_predictions(file)
