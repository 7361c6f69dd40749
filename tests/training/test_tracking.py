"""W&B's own client against a stand-in for its server, on loopback."""

import gzip
import json
import os
import re
import shutil
import sys
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import wandb
import yaml
from click.testing import CliRunner
from wandb.cli import cli as wandb_cli
from wandb.wandb_agent import Agent

from instrec.files import storage
from instrec.resources import configs_dir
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

    def do_PUT(self):
        self.server.files[self.path] = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.answer(200, b"")

    def upload(self, *parts):
        return {"uploadUrl": "/".join([self.server.url, *parts]), "uploadHeaders": []}

    def artifacts(self, query, given):
        if "createArtifact(" in query:
            self.server.artifacts[name := given["input"]["artifactCollectionName"]] = given["input"]
            artifact = {"id": name, "state": "PENDING", "artifactSequence": {}}
            return {"createArtifact": {"artifact": artifact}}
        if "createArtifactManifest(" in query:
            manifest = {"id": "m", "file": self.upload(given["artifactID"], given["name"])}
            return {"createArtifactManifest": {"artifactManifest": manifest}}
        if "createArtifactFiles(" in query:
            nodes = [
                self.upload(each["artifactID"], each["name"]) | {"artifact": {"id": "a"}}
                for each in given["input"]["artifactFiles"]
            ]
            return {"createArtifactFiles": {"files": {"edges": [{"node": n} for n in nodes]}}}
        if "commitArtifact(" in query:
            self.server.artifacts[given["artifactID"]]["committed"] = True
            return {"commitArtifact": {"artifact": {"id": given["artifactID"], "digest": ""}}}
        return {"project": None} if "artifactType" in query else None

    def sweeps(self, query, given):
        """A grid's first trial, once."""
        if "upsertSweep(" in query:
            self.server.sweep = given["config"]
            grid = yaml.safe_load(given["config"])["parameters"]
            args = {name: {"value": each["values"][0]} for name, each in grid.items()}
            self.server.trials = [{"type": "run", "run_id": "trial", "program": "", "args": args}]
            project = {"id": "p", "name": "instrec", "entity": {"id": "e", "name": "me"}}
            return {"upsertSweep": {"sweep": {"name": "grid", "project": project}}}
        if "createAgent(" in query:
            return {"createAgent": {"agent": {"id": "agent"}}}
        if "agentHeartbeat(" in query:
            trials, self.server.trials = self.server.trials, []
            return {"agentHeartbeat": {"commands": json.dumps(trials)}}
        if "sweep(sweepName" in query:
            return {"project": {"sweep": {"config": self.server.sweep, "runs": {"edges": []}}}}
        return None

    def data(self, request):
        query, given = request["query"], request.get("variables") or {}
        if answer := self.artifacts(query, given) or self.sweeps(query, given):
            return answer
        if "upsertBucket" in query:
            project = {"id": "p", "name": given.get("project"), "entity": {"id": "e", "name": "me"}}
            bucket = {"id": "b", "name": given.get("name"), "project": project}
            return {"upsertBucket": {"bucket": bucket, "inserted": True}}
        if "createRunFiles" in query:
            files = [{"name": name} | self.upload("run", name) for name in given["files"]]
            return {"createRunFiles": {"runID": "b", "uploadHeaders": [], "files": files}}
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
        server.files, server.artifacts = {}, {}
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


def described(host):
    """The last value of each field with which the client has described its run."""
    bodies = [json.loads(body) for _, body in host.received if "upsertBucket" in body]
    return {k: v for body in bodies for k, v in body["variables"].items() if v is not None}


def streamed(host, name):
    bodies = [json.loads(body) for path, body in host.received if path.endswith("file_stream")]
    files = [body["files"][name] for body in bodies if name in body.get("files", {})]
    return [json.loads(line) for file in files for line in file["content"]]


def test_a_run_dir_keeps_its_group_and_its_curves_when_it_is_resumed(host, fit, cli):
    log_in(host)
    os.environ["WANDB_TAGS"] = "mine"
    args = ("--trainer.logger=true", "--run_dir=exp", "--log_model=false", "--trainer.max_epochs=1")
    assert fit(*args, "--data.folds=3", "--data.fold=0")[0] == 0
    first, curves = described(host), streamed(host, "wandb-history.jsonl")
    host.received.clear()
    assert (
        cli(
            "fit",
            "--ckpt_path=exp/last.ckpt",
            "--trainer.max_epochs=2",
            *args[2:3],
            "--report=false",
        )[0]
        == 0
    )
    second, curves = described(host), curves + streamed(host, "wandb-history.jsonl")
    for run in (first, second):
        assert (run["name"], run["groupName"], run["jobType"]) == (
            first["name"],
            "timbre_cnn",
            "fit",
        )
        assert {"mine", "folder", "fold-0"} < set(run["tags"])
    assert [row["epoch"] for row in curves if "val/loss" in row] == [1, 2]
    assert [row["epoch"] for row in curves if "train/loss" in row] == [1, 2]
    assert "model" not in {each["artifactTypeName"] for each in host.artifacts.values()}


def test_a_sweeps_trial_uploads_everything(host, cli, clips, tmp_path, monkeypatch):
    """The agent starts a program that only notes its call, which saves importing torch again.

    The trial learns nothing, so that it has mistakes.
    """
    sweep = yaml.safe_load((configs_dir() / "sweeps/han.yaml").read_text())
    note = "import json, os, sys; json.dump([sys.argv[1:], {**os.environ}], open('call', 'w'))"
    sweep["command"] = [
        *(sys.executable, "-c", note, "fit", "--config=timbre_fc.yaml", "--data=folder.yaml"),
        *(f"--data.root={clips}", "--trainer.max_epochs=2", "--run_dir=trial", "${args}"),
    ]
    sweep["parameters"] = {"model.optimizer.learning_rate": {"values": [1e-9, 1e-8]}}
    (tmp_path / "sweep.yaml").write_text(yaml.safe_dump(sweep))
    monkeypatch.setattr(Agent, "POLL_INTERVAL", 0.1)
    monkeypatch.setattr("instrec.reports.run_report._add_tsne", lambda *_: None)  # It is slow.
    log_in(host)
    command("sweep", "--project=instrec", "sweep.yaml")
    command("agent", "--count=1", "me/instrec/grid")
    args, environment = json.loads((tmp_path / "call").read_text())
    environment.pop("WANDB_SERVICE", None)  # It has ended with the agent.
    os.environ.update(environment)
    assert cli(*args)[0] == 0

    run, metrics = described(host), json.loads((tmp_path / "trial/metrics.json").read_text())
    assert (run["name"], run["sweep"], run["groupName"]) == ("trial", "grid", "timbre_fc")
    config = {key: each["value"] for key, each in json.loads(run["config"]).items()}
    assert config["model"]["init_args"]["optimizer"]["learning_rate"] == 1e-9
    assert config["versions"]["torch"] and re.fullmatch("[0-9a-f]{16}", config["split_hash"])
    # W&B stores a metric's name under "1", and its axis's place in this list under "5".
    defined = config["_wandb"]["m"]
    [f1] = [each for each in defined if each.get("1") == "val/f1_micro"]
    assert defined[f1["5"] - 1]["1"] == "epoch"

    history, summary = (
        streamed(host, "wandb-history.jsonl"),
        streamed(host, "wandb-summary.json")[-1],
    )
    losses = [row["val/loss"] for row in history if "val/loss" in row]
    assert len(losses) == 2 and summary["best/val_loss"] == {"min": min(losses)}
    assert summary[sweep["metric"]["name"]] == metrics[sweep["metric"]["name"]]
    assert summary["details/test/support/cello"] == metrics["test/support/cello"]
    assert summary["best/epoch"] in (1, 2)
    assert not [key for key in summary if key.startswith("test/") and key.count("/") > 1]

    assert all(each.get("committed") for each in host.artifacts.values())
    model = (tmp_path / "trial/model.safetensors").read_bytes()
    assert host.files["/model-trial/model.safetensors"] == model
    [table] = [
        p
        for p in host.files
        if "worst_mistakes" in p and not p.startswith("/run/") and p.endswith(".table.json")
    ]
    rows = json.loads(host.files[table])["data"]
    assert len(rows) == round((1 - metrics["test/f1_micro"]) * metrics["test/clips"]) > 0
    for audio, path, *_ in rows:
        assert path.startswith(str(clips))
        assert host.files[f"/{table.split('/')[1]}/{audio['path']}"].startswith(b"RIFF")
    assert any(body.startswith(b"\x89PNG") for body in host.files.values())
