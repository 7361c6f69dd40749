import errno
import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

from instrec.errors import InstrecError
from instrec.files.locks import locked

fcntl = pytest.importorskip("fcntl")

START = (
    "import os, subprocess, sys; from pathlib import Path; from instrec.files.locks import locked\n"
)
# Its two children live until their standard input is closed.
HOLDER = """
with locked(Path(sys.argv[1]), "busy"):
    subprocess.Popen([sys.executable, "-c", "import sys; sys.stdin.read()"], close_fds=False)
    if os.fork():
        print("held", flush=True)
    sys.stdin.read()
"""
COUNTER = """
from instrec.errors import InstrecError
count, done = Path(sys.argv[1]), 0
while done < 200:
    try:
        with locked(count.with_suffix(".lock"), "busy"):
            count.write_text(str(int(count.read_text()) + 1))
            done += 1
    except InstrecError:
        pass
"""


@contextmanager
def holder(path):
    command = [sys.executable, "-c", START + HOLDER, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"held\n"
        yield process


def test_a_kill_frees_the_lock_though_the_holders_children_live(tmp_path):
    with holder(path := tmp_path / "new" / "lock") as process:
        with pytest.raises(InstrecError, match="in use"), locked(path, "in use"):
            pass
        process.kill()
        process.wait()
        with locked(path, "in use"):
            assert path.exists()
        assert not path.exists()


def test_a_second_attempt_in_one_process_is_refused_and_frees_nothing(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path)
    with locked(path := tmp_path / "lock", "in use"):
        with pytest.raises(InstrecError, match="in use"), locked(tmp_path / "link/lock", "in use"):
            pass
        command = [sys.executable, "-c", START + HOLDER, path]
        other = subprocess.run(command, input=b"", capture_output=True)
        assert b"InstrecError: busy" in other.stderr


def test_processes_that_take_turns_lose_no_update(tmp_path):
    (count := tmp_path / "count").write_text("0")
    processes = [subprocess.Popen([sys.executable, "-c", START + COUNTER, count]) for _ in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]
    assert count.read_text() == "600"
    assert list(tmp_path.iterdir()) == [count]


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch, capsys):
    def refuse(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "lockf", refuse)
    with locked(tmp_path / "lock", "in use"):
        assert "cannot be locked" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
