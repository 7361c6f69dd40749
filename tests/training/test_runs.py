import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time

import pytest
import torch
import yaml

from instrec import Recognizer
from instrec.training.checkpoints import AtomicCheckpointIO, load_checkpoint

INSTREC = [sys.executable, "-m", "instrec"]
LOOPBACK = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"}
TWO = ["--trainer.devices=2", "--trainer.accelerator=cpu", "--trainer.logger=false"]


def metrics(run):
    return json.loads((run / "metrics.json").read_text())


def distributed(folder, *args):
    subprocess.run(
        [*INSTREC, *map(str, args), *TWO],
        cwd=folder,
        env=os.environ | LOOPBACK,
        check=True,
        timeout=300,
    )
    [run] = (folder / "runs").iterdir()
    return run


def test_the_run_learns_and_reports(trained):
    assert metrics(trained)["test/f1_micro"] == metrics(trained)["val/f1_macro"] == 1
    page = (trained / "report.html").read_text()
    for part in ("Per class", "Confusion matrix", "F1 against threshold", "data:audio/flac"):
        assert part in page
    assert 'src="http' not in page


def test_wandb_gets_the_config_curves_and_media(trained):
    [offline] = (trained / "wandb").glob("offline-run-*")
    log = next(offline.glob("*.wandb")).read_bytes()
    for key in (
        b"TimbreCNNClassifier",
        b"val/f1_micro",
        b"train/loss",
        b"report/confusion_matrix_test",
    ):
        assert key in log
    assert {path.name for path in (offline / "files/media").iterdir()} == {
        "audio",
        "images",
        "table",
    }


def test_the_demo_is_announced_and_a_second_run_gets_its_own_folder(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    args = "fit --config timbre_fc --trainer.max_steps 2 --trainer.logger no --test_after_fit no"
    status, _, errors = cli(*args.split())
    assert status == 0 and "demo set" in errors and "--data philharmonia.yaml" in errors
    [first] = (tmp_path / "runs").iterdir()
    assert "test/clips" not in metrics(first)
    assert "t-SNE of the activations (train, val)" in (first / "report.html").read_text()
    before = {path: path.read_bytes() for path in first.iterdir()}
    assert cli(*args.split())[0] == 0
    assert {path: path.read_bytes() for path in first.iterdir()} == before
    assert [len(list(folder.iterdir())) for folder in (tmp_path, tmp_path / "runs")] == [1, 2]


def test_a_killed_run_resumes_in_its_folder_even_after_a_move(cli, clips, tmp_path):
    args = (
        f"fit --config timbre_fc.yaml --data folder.yaml --data.root {clips} --trainer.logger false"
    )
    with subprocess.Popen(
        [*INSTREC, *args.split(), "--trainer.max_epochs=9999"], cwd=tmp_path
    ) as process:
        while not (found := list(tmp_path.glob("runs/*/last.ckpt"))):
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(signal.SIGKILL)
    run = found[0].parent.rename(tmp_path / "moved")
    assert cli("tag", clips / "cello/0.wav", "--model", run)[0] == 0
    done = load_checkpoint(run / "last.ckpt")["epoch"] + 1
    status, _, errors = cli(
        "fit", "--ckpt_path", run / "last.ckpt", "--trainer.max_epochs", done + 2
    )
    assert status == 0
    assert [line.split(":")[0] for line in errors.splitlines() if "Epoch" in line] == [
        f"Epoch {done + 1}",
        f"Epoch {done + 2}",
    ]
    assert metrics(run)["test/clips"] == 4
    assert yaml.safe_load((run / "config.yaml").read_text())["trainer"]["max_epochs"] == 9999


@pytest.mark.skipif(sys.platform != "linux", reason="needs process groups and the device lo")
def test_sigterm_ends_both_processes_of_a_run(clips, tmp_path):
    args = f"fit --config timbre_fc.yaml --data folder.yaml --data.root {clips}"
    process = subprocess.Popen(
        [*INSTREC, *args.split(), "--trainer.max_epochs=9999", *TWO],
        cwd=tmp_path,
        env=os.environ | LOOPBACK,
        stdout=subprocess.PIPE,
        start_new_session=True,
    )
    while not (found := list(tmp_path.glob("runs/*/last.ckpt"))):
        assert process.poll() is None
        time.sleep(0.05)
    process.terminate()
    try:
        process.communicate(timeout=30)  # The pipe closes when both have ended.
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise
    assert process.returncode == -signal.SIGTERM and load_checkpoint(found[0])["global_step"]


def test_a_fault_while_saving_keeps_the_last_checkpoint(trained, tmp_path, monkeypatch):
    path = shutil.copy(trained / "last.ckpt", tmp_path)
    monkeypatch.setattr(os, "fsync", lambda _: (_ for _ in ()).throw(OSError("No space left")))
    with pytest.raises(OSError, match="space"):
        AtomicCheckpointIO().save_checkpoint({"other": 1}, path)
    assert load_checkpoint(path)["epoch"] == 9


def test_a_checkpoint_is_refused_by_another_recipe_and_a_cut_one_by_all(cli, trained, tmp_path):
    (tmp_path / "cut.ckpt").write_bytes((trained / "best.ckpt").read_bytes()[:999])
    for path, message in (
        (trained / "best.ckpt", "not of a han"),
        (tmp_path / "cut.ckpt", "cut off"),
    ):
        status, _, errors = cli(
            *("test", "--config", "han.yaml", "--ckpt_path", path, "--trainer.logger=false"),
            *("--trainer.default_root_dir", tmp_path),
        )
        assert status == 2 and message in errors


def test_two_processes_train_and_score_as_one_does(train, clips, tmp_path):
    data = [
        "--data",
        "folder.yaml",
        "--data.root",
        clips,
        "--data.batch_size",
        4,
        "--data.test_fraction",
        0.125,
    ]
    run = distributed(
        *(tmp_path, "fit", "--config", "timbre_cnn.yaml", "--trainer", "ddp.yaml", *data),
        *("--trainer.max_epochs=2", "--model.decision.fit_thresholds=true"),
    )
    assert metrics(run)["test/clips"] == 3  # Uneven, and each process misses a class.
    single = train("--ckpt_path", run / "best.ckpt", command="test", data=[])
    assert metrics(single) == pytest.approx(metrics(run), abs=1e-5)


def on_two_nodes(folder, args):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launch = f"-m torch.distributed.run --nnodes 2 --master-addr 127.0.0.1 --master-port {port}"
    args = (
        f"-m instrec {args} --trainer.num_nodes 2 --trainer.devices 1 --trainer.strategy ddp "
        f"--trainer.default_root_dir {folder}/runs"
    )
    nodes = [
        subprocess.Popen(
            [sys.executable, *f"{launch} --node-rank {rank} {args}".split()],
            env=os.environ | LOOPBACK,
        )
        for rank in (0, 1)
    ]
    assert [node.wait(300) for node in nodes] == [0, 0]


def test_two_nodes_train_one_run(clips, tmp_path):
    on_two_nodes(
        tmp_path,
        f"fit --config timbre_fc.yaml --data folder.yaml --data.root {clips} --data.batch_size 2 "
        "--trainer.max_epochs 2 --trainer.logger false",
    )
    [run] = (tmp_path / "runs").iterdir()
    assert metrics(run)["test/clips"] == 4
    # Each node has 9 of the 17 training clips, so an epoch is five steps.
    assert load_checkpoint(run / "last.ckpt")["global_step"] == 10


def test_two_nodes_share_files_and_report_each_once(trained, clips, tmp_path):
    folder = shutil.copytree(clips / "cello", tmp_path / "files")
    (folder / "empty.wav").touch()
    on_two_nodes(
        tmp_path, f"predict --ckpt_path {trained}/best.ckpt --data files.yaml --data.root {folder}"
    )
    [output] = tmp_path.glob("runs/*/predictions.jsonl")
    records = [json.loads(line) for line in output.read_text().splitlines()]
    assert [record["path"] for record in records] == sorted(map(str, folder.iterdir()))
    assert records[0]["scores"] == pytest.approx(
        Recognizer.load(trained).tag(folder / "0.wav").scores, abs=2e-4
    )
    assert records[-1]["error"] == "the file is empty"


def test_two_processes_predict_one_file(trained, clips, tmp_path):
    (folder := tmp_path / "files").mkdir()
    path = shutil.copy(clips / "flute/0.wav", folder)
    run = distributed(
        *(tmp_path, "predict", "--ckpt_path", trained / "best.ckpt", "--data", "files.yaml"),
        *("--data.root", folder, "--trainer.default_root_dir=runs"),
    )
    [record] = map(json.loads, (run / "predictions.jsonl").read_text().splitlines())
    assert (record["path"], record["instruments"]) == (path, ["flute"])


def test_two_processes_keep_a_wavegan_in_step(clips, tmp_path):
    (tmp_path / "spy.py").write_text(
        "import lightning, torch\n"
        "class Spy(lightning.Callback):\n"
        "    def on_train_end(self, trainer, model):\n"
        "        torch.save((model.state_dict(), torch.rand(1)), f'{trainer.global_rank}.pt')\n"
    )
    run = distributed(
        *(tmp_path, "fit", "--config", "wavegan_small.yaml", "--data", "folder.yaml"),
        *("--data.root", clips, "--data.batch_size=2", "--model.network.width=1"),
        *("--trainer.max_steps=3", "--trainer.strategy=ddp", "--trainer.callbacks+=spy.Spy"),
    )
    (first, noise), (second, other_noise) = (torch.load(tmp_path / f"{rank}.pt") for rank in (0, 1))
    torch.testing.assert_close(first, second, rtol=0, atol=0)
    assert noise != other_noise
    assert load_checkpoint(run / "last.ckpt")["global_step"] == 3


def test_bf16_with_every_augmentation_on_partly_labelled_data(train, openmic):
    run = train(
        *("--config", "swin.yaml", "--trainer.precision=bf16-mixed", "--data.num_workers=1"),
        "--model.augment={gain_db: 6, pitch_semitones: 1, mix: 0.5, mixup: 0.2, time_mask: 0.1}",
        *("--model.network={width: 16, heads: 2, mlp: 32}", "--data.batch_size=4"),
        "--model.window.seconds=0.5",
        "--model.optimizer={learning_rate: 3e-3, schedule: constant, patience: 20}",
        data=["--data", "openmic.yaml", "--data.root", openmic],
        epochs=20,
    )
    # An untrained network's loss is ln 2, or 0.69, and so is that of the best constant answer.
    assert metrics(run)["test/loss"] < 0.55 and metrics(run)["test/map"] == 1
    assert load_checkpoint(run / "best.ckpt")["instrec"]["spec"]["output"] == "sigmoid"


def test_of_epochs_that_tie_the_last_is_the_best(train):
    run = train(
        *("--config=swin.yaml", "--model.features.standardise=false"),
        "--model.network={width: 16, heads: 2, mlp: 32}",
        "--model.optimizer={learning_rate: 1e-12, monitor: map, patience: null}",
        epochs=3,
    )
    history = load_checkpoint(run / "last.ckpt")["callbacks"]["Run"]["history"]
    assert len(history) == 3 and len({epoch["val/map"] for epoch in history}) == 1
    assert load_checkpoint(run / "best.ckpt")["epoch"] == 2
