import io
import os
import platform
import subprocess
import sys

import pytest

from instrec.cli.process import expand_wildcards, set_encodings, share_cores

ASLEEP = {"OPENBLAS_THREAD_TIMEOUT": "4"}
BRIEF = {"OMP_WAIT_POLICY": "PASSIVE", "GOMP_SPINCOUNT": "15000"}


@pytest.mark.parametrize(
    ("given", "added"),
    [
        ({}, BRIEF | ASLEEP),
        ({"OMP_WAIT_POLICY": "active"}, {}),
        ({"GOMP_SPINCOUNT": "1000"}, ASLEEP),
        ({"KMP_BLOCKTIME": "200"}, ASLEEP),
        ({"OPENBLAS_THREAD_TIMEOUT": "20"}, BRIEF),
    ],
)
def test_idle_threads_sleep_unless_the_user_says_otherwise(monkeypatch, given, added):
    monkeypatch.setattr(os, "environ", dict(given))
    share_cores()
    assert os.environ == given | added


def test_the_settings_come_before_any_library_that_reads_them():
    program = "import sys, instrec.cli; sys.exit(bool({'numpy', 'torch'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_on_windows_wildcards_are_expanded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("[cel] b.mp3", "[cel] a.mp3", "c a.mp3"):
        (tmp_path / name).touch()
    args = ["tag", "[cel]*.mp3", "*.wav", "--threshold", "*=0.3"]
    monkeypatch.setattr(platform, "system", lambda: "Linux")
    assert expand_wildcards(args) == args
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    assert expand_wildcards(args) == ["tag", "[cel] a.mp3", "[cel] b.mp3", *args[2:]]


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_on_windows_redirected_output_is_utf8(monkeypatch, stream):
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1252"))
    set_encodings()
    print("é歌", end="", file=getattr(sys, stream), flush=True)
    assert getattr(sys, stream).buffer.getvalue() == "é歌".encode()
