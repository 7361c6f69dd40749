"""`bf16-true`, `16-true` and `64-true`."""

import json

import pytest
import torch
from lightning import Callback, Trainer

from instrec import Recognizer
from instrec.data import FolderDataModule
from instrec.features.front_end import FrontEnd
from instrec.models import MTFSVMClassifier, TimbreFCClassifier, WaveGAN
from instrec.training.checkpoints import load_checkpoint

pytestmark = pytest.mark.filterwarnings("ignore:.*does not have many workers")
DTYPES = {"bf16-true": torch.bfloat16, "16-true": torch.float16, "64-true": torch.float64}


def trainer(precision, **options):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    return Trainer(precision=precision, max_epochs=1, num_sanity_val_steps=0, **quiet, **options)


@pytest.mark.parametrize("precision", DTYPES)
def test_a_run_learns_and_its_model_file_tags(train, clips, precision):
    run = train(
        *("--config=timbre_fc.yaml", f"--trainer.precision={precision}", "--data.batch_size=4"),
        *("--model.features.trainable=true", "--model.features.n_mels=32"),
        *("--model.features.n_fft=512", "--model.optimizer.monitor=loss"),
        epochs=8,
    )
    weights = load_checkpoint(run / "last.ckpt")["state_dict"]
    assert {each.dtype for name, each in weights.items() if ".network." in name} == {
        DTYPES[precision]
    }
    assert json.loads((run / "metrics.json").read_text())["test/f1_micro"] == 1
    results = Recognizer.load(run).tag_files(sorted(clips.glob("*/0.wav")))
    assert [each.instruments for each in results] == [["cello"], ["clarinet"], ["flute"]]


@pytest.mark.parametrize("precision", DTYPES)
def test_neither_the_audio_nor_the_front_end_is_rounded(clips, precision):
    class Compare(Callback):
        def on_train_batch_start(self, trainer, model, batch, _):
            exact = FrontEnd(model.features).view(batch.inputs)
            assert model.model.front_end.view(batch.inputs).equal(exact)
            assert not batch.inputs.equal(batch.inputs.half().float())

    model = TimbreFCClassifier()
    (fitting := trainer(precision, callbacks=Compare())).fit(model, FolderDataModule(root=clips))
    assert fitting.global_step > 0
    assert Recognizer(model.model.eval()).tag(clips / "cello/0.wav").instruments


def test_the_svm_and_wavegan_take_half_precision(clips):
    (svm := trainer("16-true")).fit(MTFSVMClassifier(), FolderDataModule(root=clips))
    assert svm.callback_metrics["val/f1_micro"] == 1
    model = WaveGAN(network={"samples": 4096, "width": 1}, steps_per_epoch=1, critic_steps=1)
    trainer("bf16-true").fit(model, FolderDataModule(root=clips, batch_size=2))
    metrics = model.metrics()
    assert metrics["val/frechet"] == pytest.approx(metrics["val/frechet_untrained"], rel=0.2)
