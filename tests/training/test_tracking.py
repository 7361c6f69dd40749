"""W&B's own client against a stand-in for its server, on loopback."""

import gzip
import json
import os
import shutil
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import wandb
from click.testing import CliRunner
from wandb.cli import cli as wandb_cli

from instrec.files import storage
from instrec.training import tracking
from instrec.training.tracking import RunLogger

KEY = "0123456789" * 4
RUN = "swin-20260101-120000-abcd"


class StandIn(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.received.append((self.path, ""))
        self.answer(200, b"")

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "gzip":
            body = gzip.decompress(body)
        self.server.received.append((self.path, body.decode(errors="replace")))
        if self.path != "/graphql":
            self.answer(200, b"{}")
        elif self.server.refusal:
            self.answer(self.server.refusal, b'{"errors": [{"message": "user is not logged in"}]}')
        else:
            self.answer(200, json.dumps({"data": self.data(json.loads(body))}).encode())

    def data(self, request):
        query, given = request["query"], request.get("variables") or {}
        if "upsertBucket" in query:
            project = {"id": "p", "name": given.get("project"), "entity": {"id": "e", "name": "me"}}
            bucket = {"id": "b", "name": given.get("name"), "project": project}
            return {"upsertBucket": {"bucket": bucket, "inserted": True}}
        if "createRunFiles" in query:
            return {"createRunFiles": {"runID": "b", "uploadHeaders": [], "files": []}}
        if "viewer" in query:
            user = {"id": "u", "entity": "me", "username": "me", "flags": "{}"}
            return {"viewer": user | {"teams": {"edges": []}}}
        return {}

    def answer(self, status, body):
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def command(*args):
    """Runs `wandb ARGS`, and forgets what it read, as a new process would."""
    result = CliRunner().invoke(wandb_cli.cli, args)
    wandb.teardown()
    assert result.exit_code == 0, result.output


@pytest.fixture
def host(tmp_path, monkeypatch):
    """A user who has not logged in, and whose settings file names the stand-in as the host."""
    wandb.teardown()
    environment = dict(os.environ)
    with ThreadingHTTPServer(("127.0.0.1", 0), StandIn) as server:
        server.received, server.refusal = [], None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        for name in environment:
            if name.startswith(("WANDB_", "XDG_")) or name.lower().endswith("_proxy"):
                del os.environ[name]
        os.environ.update(
            HOME=str(tmp_path),
            NETRC=str(tmp_path / "netrc"),
            WANDB_CONFIG_DIR=str(tmp_path),
            WANDB_ERROR_REPORTING="false",
            # A request for any other host ends at the stand-in too.
            HTTP_PROXY=server.url,
            HTTPS_PROXY=server.url,
            NO_PROXY="127.0.0.1",
            WANDB_X_DISABLE_STATS="true",
            WANDB_X_DISABLE_MACHINE_INFO="true",
            WANDB_X_STATS_COREWEAVE_METADATA_BASE_URL=server.url,
        )
        (tmp_path / "settings").write_text(f"[default]\nbase_url = {server.url}\n")
        (tmp_path / RUN).mkdir()
        monkeypatch.chdir(tmp_path)
        yield server
        wandb.teardown()
        server.shutdown()
    os.environ.clear()
    os.environ.update(environment)


def log_in(host):
    command("login", "--no-verify", "--host", host.url, KEY)
    host.received.clear()


def logged(folder):
    """Logs one value, and returns the mode in which W&B took it."""
    logger = RunLogger(folder)
    logger.log_metrics({"val/f1": 0.625}, step=3)
    mode = logger.experiment.settings.mode
    wandb.finish()
    return mode


def test_a_fresh_login_sends_the_run_to_its_host(host, tmp_path):
    log_in(host)
    assert logged(tmp_path / RUN) == "online"
    stream = f"/files/me/instrec/{RUN[-20:]}/file_stream"
    assert any(path == stream and "0.625" in body for path, body in host.received)
    assert any('"groupName":"swin"' in body for _, body in host.received)


@pytest.mark.parametrize("mode", ["offline", "disabled"])
def test_nothing_is_sent_after_wandb_offline_or_disabled(host, tmp_path, mode):
    log_in(host)
    command(mode)
    assert logged(tmp_path / RUN) == mode
    assert host.received == []


def test_without_a_login_or_a_writable_home_the_run_is_kept_in_its_folder(
    host, tmp_path, monkeypatch
):
    os.environ["HOME"] = str(tmp_path / "settings")  # Not even root can write below a file.
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    storage.spare_dir.cache_clear()
    run = RunLogger(tmp_path / RUN).experiment
    storage.spare_dir.cache_clear()
    run.log({"scores": wandb.Table(["f1"], [[0.625]])})
    wandb.finish()
    assert list((tmp_path / RUN).glob("wandb/offline-run-*/files/media/table/scores*"))
    assert host.received == []


@pytest.mark.parametrize("status", [401, 503])
def test_a_refused_key_or_a_failing_host_logs_offline(host, tmp_path, capsys, monkeypatch, status):
    if status == 503:  # W&B tries again until our patience ends.
        monkeypatch.setattr(tracking, "_PATIENCE_SECONDS", 0.5)
    log_in(host)
    host.refusal = status
    assert logged(tmp_path / RUN) == "offline"
    assert "W&B logs offline" in capsys.readouterr().err


def test_a_host_that_is_down_logs_offline(host, tmp_path, capsys):
    log_in(host)
    host.RequestHandlerClass = lambda *_: None  # It hangs up on every caller.
    assert logged(tmp_path / RUN) == "offline"
    assert "cannot be reached" in capsys.readouterr().err


def test_a_run_dir_keeps_its_run_until_it_is_deleted(host, tmp_path):
    def run_id():
        identity = RunLogger(tmp_path / "exp").experiment.id
        wandb.finish()
        (tmp_path / "exp/config.yaml").touch()
        return identity

    log_in(host)
    first = run_id()
    assert run_id() == first
    shutil.rmtree(tmp_path / "exp")
    assert run_id() != first
