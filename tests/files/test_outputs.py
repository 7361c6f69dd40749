import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from matplotlib.figure import Figure

from instrec.errors import InstrecError
from instrec.files.outputs import (
    Output,
    check_outputs,
    is_boundaries,
    is_exported_graph,
    is_plot,
    is_results,
    is_tag_page,
)
from instrec.inference.result import Result
from instrec.library.formats import FORMATS, write_results
from instrec.library.tag_page import tag_page
from instrec.resources import checkpoints_dir

RESULTS = [Result("a, b.wav", 1.0, ["cello"], {"cello": 0.9}), Result("c.wav", error="empty")]
TABLE = "path,labels\na.wav,cello\nb.wav,flute\n"


def sound(form):
    soundfile.write(file := io.BytesIO(), np.sin(np.arange(4000) / 5), 16000, format=form)
    return file.getvalue()


VALUABLES = {
    **{form: sound(form) for form in ("WAV", "FLAC", "OGG", "MP3", "AIFF")},
    "model": (checkpoints_dir() / "notes.safetensors").read_bytes(),
    "table": TABLE.encode(),
    "UTF-16 table": TABLE.replace(",", "\t").encode("utf-16"),
    "table with a title": f"Répertoire\n\n{TABLE}".replace(",", ";").encode("cp1252"),
    "IRMAS labels": b"pia\nvoi\n",
    "JSON labels": b'{"path": "a.wav", "duration": 1, "instruments": ["cello"]}\n',
}
COMMANDS = [
    "tag {song} --output {file}",
    "tag {song} --output {file} --resume",
    "tag {song} --report {file}",
    "export notes --output {file}",
    "explain notes {song} --output {file}",
    "partials fit {folder} --output {file}",
    "calibrate music --root {folder} --output {file}",
    "generate {folder} --count 1 --output {file}",
]


@pytest.mark.parametrize("command", COMMANDS)
def test_no_command_replaces_audio_a_model_or_labels(cli, clips, tmp_path, command):
    file = tmp_path / "misnamed.png"
    args = [
        word.format(song=clips / "cello/0.wav", folder=clips, file=file) for word in command.split()
    ]
    for kind, content in VALUABLES.items():
        file.write_bytes(content)
        status, _, errors = cli(*args)
        assert status == 2 and ("not overwritten" in errors or "in use" in errors), kind
        assert file.read_bytes() == content and list(tmp_path.iterdir()) == [file]


def test_links_progress_files_and_a_runs_model_are_protected(cli, write_tone, tmp_path):
    song, other = write_tone(tmp_path / "a.wav"), write_tone(tmp_path / "b.wav")
    (tmp_path / "soft.json").symlink_to(other)
    os.link(song, tmp_path / "hard.json")
    (tmp_path / "here").symlink_to(tmp_path)
    (tmp_path / "out.csv.progress").write_text(TABLE)
    model = shutil.copy(checkpoints_dir() / "notes.safetensors", tmp_path / "model.safetensors")
    for args, message in (
        (["--output", tmp_path / "soft.json"], "holds audio"),
        (["--output", tmp_path / "hard.json"], "an input too"),
        (["--output", tmp_path / "out.csv"], "out.csv.progress holds a table"),
        (["--output", model], "holds a model"),
        (["--model", tmp_path, "--output", model], "an input too"),
        (["--output", tmp_path / "x", "--report", tmp_path / "here/x"], "Two outputs"),
        (["--output", tmp_path / "x", "--report", tmp_path / "x.progress"], "Two outputs"),
    ):
        status, _, errors = cli("tag", song, *args)
        assert status == 2 and message in errors


@pytest.mark.parametrize("form", FORMATS[:-1])
def test_results_are_known_in_each_format(tmp_path, form):
    for results in (RESULTS, RESULTS[::-1]):
        with (path := tmp_path / "out").open("w") as file:
            write_results(file, form, results, ["a, b.wav"], ["cello"])
        assert is_results(path)
        assert not any(own(path) for own in (is_tag_page, is_plot, is_exported_graph))


def test_pages_plots_and_boundaries_are_known(tmp_path):
    (page := tmp_path / "page").write_text(tag_page(RESULTS, page), encoding="utf-8")
    assert is_tag_page(page) and is_boundaries(checkpoints_dir() / "partials.json")
    for suffix in ("png", "svg", "pdf"):
        Figure().savefig(plot := tmp_path / f"plot.{suffix}")
        assert is_plot(plot) and not is_results(plot) and not is_boundaries(plot)


def test_empty_files_plain_text_torn_journals_and_devices_may_be_written(tmp_path):
    for text in ("", "An old log.\n", '{"path": "b/0.w'):
        (path := tmp_path / "out.txt").write_text(text)
        check_outputs([Output(path, is_results), Output(None, is_results)])
    check_outputs([Output(Path(os.devnull), is_results)] * 2)
    path.write_text("path,duration,instruments,timeline,labels\na.wav,1,,,cello\n")
    with pytest.raises(InstrecError, match="a table"):
        check_outputs([Output(path, is_results)])


@pytest.mark.extra("onnx")
def test_an_export_replaces_an_export_and_no_other_graph(tmp_path):
    import onnx

    graph = onnx.helper.make_model(onnx.GraphProto(), producer_name="pytorch")
    onnx.save(graph, path := tmp_path / "a.onnx")
    with pytest.raises(InstrecError, match="a model"):
        check_outputs([Output(path, is_exported_graph)])
    onnx.helper.set_model_props(graph, {"class_names": "[]", "thresholds": "[]"})
    onnx.save(graph, path)
    check_outputs([Output(path, is_exported_graph)])


def test_calibrate_may_replace_its_own_model_or_a_copy(cli, tmp_path):
    model = shutil.copy(checkpoints_dir() / "notes.safetensors", tmp_path / "model.safetensors")
    for args in ([tmp_path], [model, "--output", model], ["notes", "--output", model]):
        errors = cli("calibrate", *args, "--root", tmp_path / "no-songs")[2]
        assert "overwritten" not in errors and "no-songs" in errors


def test_the_check_imports_no_torch():
    program = "import sys, instrec.files.outputs; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
