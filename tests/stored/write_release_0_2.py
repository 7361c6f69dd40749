"""How release_0_2/ was made. It uses the internals of commit 6834be6, and runs only on that.

    PYTHONPATH=CHECKOUT_OF_6834be6 python write_release_0_2.py OUTPUT

It holds what release_0_1/ holds, and the kinds of file that were new.
"""

import contextlib
import os
import shutil
import sys
from pathlib import Path
from unittest import mock

import av
import mediafile
import numpy as np
import soundfile
import torch
import write_release_0_1 as earlier
from conftest import RATE, REPRODUCE, STOPPED, TAG, WORK, play, write_audio
from test_surface import listing
from write_release_0_1 import run, train

from instrec.inference.model_file import load_model, save_model
from instrec.models import Classifier

PAPER = """\
title: A paper
seeds: 1
data: --data=demo.yaml
runs:
  one: fit --config=tiny.yaml
  again: test --ckpt_path=$one/best.ckpt --model.decision.aggregation=s2
tables:
  1:
    title: Aggregation
    columns: {mAP: "{row} test/map"}
    rows: {Average: one, S2: again}
"""
TINY = """\
model:
  class_path: instrec.models.TimbreCNNClassifier
  init_args: {network: {channels: [2]}, features: {n_mels: 16}}
data: {class_path: instrec.data.DemoDataModule, init_args: {batch_size: 8}}
trainer: {max_epochs: 4, limit_train_batches: 2, logger: false}
"""


def write_fine_tuned():
    line = "fit --config finetune.yaml --model.start_from models/timbre_cnn.safetensors"
    model = load_model(train("finetune", f"{line} --trainer.max_epochs 1"))[0]
    with torch.no_grad():
        earlier.spread_scores(model)
    save_model("models/finetune.safetensors", model)


def write_stopped_run():
    start = Classifier.on_train_epoch_start

    def stop_at_the_third(model):
        if model.current_epoch == 2:
            raise KeyboardInterrupt
        start(model)

    stopping = mock.patch.object(Classifier, "on_train_epoch_start", stop_at_the_third)
    with stopping, contextlib.suppress(SystemExit, AssertionError):
        run(STOPPED)
    assert torch.load("stopped/last.ckpt", weights_only=True)["epoch"] == 1


def write_reproduction():
    Path("paper.yaml").write_text(PAPER)
    run(REPRODUCE)
    shutil.rmtree("reproduced/.locks")
    for path in list(Path("reproduced").glob("seed-0/*/*")):
        if path.name not in ("config.yaml", "metrics.json", "best.ckpt"):
            path.unlink()


def write_tags():
    (folder := Path("tagged")).mkdir()
    samples = play("violin", 0, 0.5)[::4].astype(np.float32)
    for form in ("mp3", "flac", "ogg", "aiff", "wav"):
        soundfile.write(folder / f"song.{form}", samples[:3000], RATE // 4)
    with av.open("tagged/song.m4a", "w", format="ipod") as container:
        stream = container.add_stream("aac", rate=RATE // 4, layout="mono")
        frame = av.AudioFrame.from_ndarray(samples[None], format="fltp", layout="mono")
        frame.rate = RATE // 4
        container.mux([*stream.encode(frame), *stream.encode(None)])
    for path in folder.iterdir():
        tags = mediafile.MediaFile(path)
        tags.title = "A song"
        tags.save()
    run(TAG)


if __name__ == "__main__":
    output = Path(sys.argv[1]).absolute()
    Path(WORK).mkdir()
    os.chdir(WORK)
    # This release refuses an ensemble whose members were trained on other splits.
    earlier.DATA += " --data.val_fraction 0.2"
    os.environ.update(INSTREC_CACHE="cache", WANDB_MODE="disabled")
    lines = [f"{owner} | {' '.join(items)}".strip() for owner, items in listing().items()]
    Path("surface.txt").write_text("\n".join(lines) + "\n")
    Path("tiny.yaml").write_text(TINY)
    write_audio(Path())
    Path("models").mkdir()
    for write in (
        *(earlier.write_encoder, earlier.write_models, write_fine_tuned),
        *(earlier.write_calibrations, earlier.write_answers, earlier.write_results),
        *(earlier.write_wavegan, earlier.write_partials),
        *(write_stopped_run, write_reproduction, write_tags),
    ):
        write()
    earlier.pack(output)
