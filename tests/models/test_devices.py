"""torch's meta device stands in for a GPU: it refuses a CPU tensor, and any read of a value."""

import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from lightning import Callback, Trainer
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins import MixedPrecision
from torch.overrides import TorchFunctionMode

from instrec import InstrecError, Recognizer, load_recipe, models
from instrec.data import FolderDataModule
from instrec.data.datasets import Batch
from instrec.features import FeatureSettings
from instrec.features.front_end import FrontEnd
from instrec.inference.model_file import load_model
from instrec.networks.base import Rescale, Shape
from instrec.training.curves import Curves

AUGMENT = {"gain_db": 6, "mix": 0.5, "mixup": 0.2, "time_mask": 0.1, "frequency_mask": 0.1}


class LikeMPS(TorchFunctionMode):
    """Refuses on the meta device what Apple's MPS lacks."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        if isinstance(result, torch.Tensor) and result.is_meta:
            assert result.dtype != torch.float64 and "dirichlet" not in function.__name__
            if function.__name__ == "adaptive_avg_pool2d":
                assert not any(np.mod(args[0].shape[-2:], result.shape[-2:]))
        return result


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("Swin", "ViT", "Han", "MTFDNN", "TimbreAttention", "MusicCNN")),
        ("MusicFrames", {}),
        ("Timm", {}),
        *(("CNN", {"features": {"kind": kind}}) for kind in ("mel", "modgd", "tempo")),
    ],
)
def test_a_training_step_stays_on_the_device(name, options, monkeypatch):
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: nullcontext())  # Nor has it autocast.
    model = getattr(models, f"{name}Classifier")(augment=AUGMENT, **options)
    model.build(("cello", "flute"), "bce")
    model.to("meta").log = lambda *_, **__: None
    size = model.window.samples(model.features.sample_rate)
    batch = Batch(*(torch.empty(4, columns, device="meta") for columns in (size, 2, 2)))
    with LikeMPS():
        model.training_step(batch).backward()
    assert all(parameter.grad.is_meta for parameter in model.parameters())


class Reads(TorchFunctionMode, Callback):
    """Notes each read of a value from the second step to the last, which a GPU would wait for."""

    def __init__(self):
        super().__init__()
        self.places, self.steps = [], 0

    def on_train_batch_start(self, *_):
        self.steps += 1

    def __torch_function__(self, function, types, args=(), kwargs=None):
        reads = ("item", "tolist", "numpy", "cpu", "__float__", "__int__", "__bool__")
        if function.__name__ in reads and 2 <= self.steps < 5:
            frame = sys._getframe(1)
            # An optimiser counts its steps on the host.
            if Path(frame.f_code.co_filename).parent.name != "optim":
                self.places.append(f"{frame.f_code.co_filename}:{frame.f_lineno}")
        return function(*args, **kwargs or {})


class Impatient(Callback):
    def on_train_batch_end(self, trainer, module, *_):
        module.log("shown", trainer.callback_metrics["train/loss"], prog_bar=True)


@pytest.mark.parametrize(
    ("name", "options", "extra"),
    [
        ("swin", {"data.keep_on_device": True}, []),
        ("wavegan_small", {"model.network.width": 1}, []),
        ("han", {}, [Impatient()]),
    ],
)
def test_only_a_value_for_the_progress_bar_makes_a_step_wait(clips, tmp_path, name, options, extra):
    recipe, reads = load_recipe(name, options | {"data.batch_size": 2}), Reads()
    data = FolderDataModule(root=clips, batch_size=2, keep_on_device=recipe.data.keep_on_device)
    short = {"max_steps": 5, "limit_val_batches": 0, "enable_checkpointing": False}
    short |= {"accelerator": "cpu", "logger": CSVLogger(tmp_path), "log_every_n_steps": 10}
    with reads:
        Trainer(**recipe.trainer | short, callbacks=[reads, Curves(), *extra]).fit(
            recipe.model, data
        )
    assert reads.steps == 5 and bool(reads.places) == bool(extra), reads.places


@given(st.lists(st.integers(1, 150), min_size=4, max_size=4))
def test_rescaling_is_adaptive_average_pooling(sizes):
    features = torch.randn(2, *sizes[:2], generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(
        Rescale(Shape(*sizes[:2], 1), *sizes[2:])(features),
        torch.nn.functional.adaptive_avg_pool2d(features[:, None], sizes[2:]),
    )


def test_the_svm_trains_under_a_gradient_scaler(clips):
    scaled = MixedPrecision("16-mixed", "cpu", torch.amp.GradScaler("cpu"))
    trainer = Trainer(plugins=scaled, max_epochs=1, logger=False, enable_checkpointing=False)
    trainer.fit(models.MTFSVMClassifier(), datamodule=FolderDataModule(root=clips))
    assert trainer.callback_metrics["val/f1_micro"] == 1


@pytest.mark.parametrize(
    "error", [torch.OutOfMemoryError("CUDA out of memory"), RuntimeError("MPS out of memory")]
)
def test_batches_are_halved_when_memory_runs_out(trained, error):
    model, room, refused = load_model(trained / "model.safetensors")[0], 5, []
    noise = np.random.default_rng(0).normal(size=16000 * 60)
    expected = Recognizer(model).tag(noise, 16000).scores

    def allocate(_, inputs):
        if len(inputs[0]) > room:
            refused.append(len(inputs[0]))
            raise error

    model.register_forward_pre_hook(allocate)
    assert Recognizer(model).tag(noise, 16000).scores == pytest.approx(expected, abs=2e-4)
    assert refused == [60, 30, 15, 8]  # Later batches start small.
    room = 0
    with pytest.raises(InstrecError, match="too little memory"):
        Recognizer(model).tag(noise, 16000)


def test_statistics_are_the_mean_over_all_batches_across_a_reload():
    settings, means, state = FeatureSettings(standardise=True), [], None
    for level in (1, 10, 100):
        front_end, waveforms = FrontEnd(settings), level * torch.randn(2, 4000)
        front_end.load_state_dict(state or front_end.state_dict())
        front_end(waveforms)
        means.append(front_end.view(waveforms).mean(dim=(0, 2)))
        state = front_end.state_dict()
    torch.testing.assert_close(state["statistics.running_mean"], torch.stack(means).mean(dim=0))
