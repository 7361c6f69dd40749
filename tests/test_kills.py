"""A process dies by SIGKILL in the middle of its work, and the next one carries on."""

import json
import os
import signal
import subprocess
import sys

import pytest

from instrec.audio import find_audio
from instrec.files.downloads import download
from instrec.training.checkpoints import load_checkpoint

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")

# Wraps a function so that one of its calls ends the process. A file that it wrote is left torn.
DOOM = """
import os, pathlib, signal, sys
def doom(owner, name, fatal_call, suffix=""):
    function, calls = getattr(owner, name), []
    def wrapped(first, *args, **options):
        result = function(first, *args, **options)
        if str(first).endswith(suffix):
            calls.append(first)
        if len(calls) == fatal_call:
            if suffix:
                os.truncate(first, 200)
            os.kill(os.getpid(), signal.SIGKILL)
        return result
    setattr(owner, name, wrapped)
"""
RUN = "from instrec.cli import main; main(sys.argv[1:])"


def killed(program, *args):
    done = subprocess.run([sys.executable, "-c", DOOM + program, *map(str, args)], timeout=120)
    assert done.returncode == -signal.SIGKILL


def test_while_the_cache_is_built_and_while_a_checkpoint_is_written(
    cli, clips, tmp_path, monkeypatch
):
    monkeypatch.setenv("INSTREC_CACHE", str(tmp_path / "cache"))
    fit = ["fit", "--config=timbre_fc.yaml", "--data=folder.yaml", f"--data.root={clips}"]
    fit += ["--trainer.logger=false", "--trainer.max_epochs=4"]
    fit += [f"--trainer.default_root_dir={tmp_path}/runs"]

    killed(f"import numpy; doom(numpy, 'save', 12, '.npy'); {RUN}", *fit)
    whole = {path: path.stat().st_mtime_ns for path in tmp_path.glob("cache/**/[!.]*.npy")}
    assert 0 < len(whole) < 24

    killed(f"doom(pathlib.Path, 'write_bytes', 4, '.ckpt'); {RUN}", *fit)
    assert len(list(tmp_path.glob("cache/**/[!.]*.npy"))) == 24
    assert whole == {path: path.stat().st_mtime_ns for path in whole}
    [last] = tmp_path.glob("runs/*/last.ckpt")
    assert max(load_checkpoint(path)["epoch"] for path in last.parent.glob("[!.]*.ckpt")) < 3

    status, _, errors = cli(*fit, "--ckpt_path", last)
    assert status == 0 and "Epoch 4" in errors and "Epoch 1" not in errors
    assert json.loads(last.with_name("metrics.json").read_text())["test/clips"] == 4


def test_during_a_download(server, tmp_path):
    server.files["/a"] = data = os.urandom(1 << 20)
    program = (
        "from rich.progress import Progress; doom(Progress, 'advance', 5)\n"
        "from instrec.files.downloads import download\n"
        "download(sys.argv[1], pathlib.Path(sys.argv[2]), None)"
    )
    killed(program, f"{server.url}/a", tmp_path / "a")
    assert not (tmp_path / "a").exists()
    assert download(f"{server.url}/a", tmp_path / "a", None).read_bytes() == data
    assert server.starts[1] >= 4 << 16


def test_during_a_batch_of_tagging(cli, clips, tmp_path):
    tag = ["tag", clips, "--resume", "--output"]
    program = f"from instrec.library.journal import Journal; doom(Journal, 'add', 10); {RUN}"
    killed(program, *tag, tmp_path / "tags.json")
    status, _, errors = cli(*tag, tmp_path / "tags.json")
    assert status == 0 and "Skipping 10 finished files" in errors
    assert cli(*tag, tmp_path / "unbroken.json")[0] == 0
    resumed, unbroken = (json.loads(path.read_text()) for path in sorted(tmp_path.iterdir()))
    assert [record["path"] for record in resumed] == list(map(str, find_audio(clips)))
    for ours, theirs in zip(resumed, unbroken, strict=True):
        assert ours["scores"] == pytest.approx(theirs["scores"], abs=2e-4)
