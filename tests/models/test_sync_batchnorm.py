"""Lightning's `sync_batchnorm` replaces every batch norm, which must not change what a model does.

In one process the replacement computes what a plain norm does, so the two can be compared.
"""

import copy

import pytest
import torch
from lightning.pytorch.plugins import TorchSyncBatchNorm

from instrec.data.datasets import Batch
from instrec.models import FineTuneClassifier, TimmClassifier


def step(model, seed):
    """The loss of a training step on noise, whose level depends on the seed."""
    torch.manual_seed(seed)
    noise = torch.randn(4, 16000).pow(2 * seed + 1)
    model.log = lambda *_, **__: None
    return model.training_step(Batch(noise, torch.eye(4, 2), torch.ones(4, 2)))


def test_timms_activations_and_the_mean_over_all_batches_outlive_it():
    network = {"name": "test_efficientnet", "picture_rows": 64, "picture_frames": 64}
    plain = TimmClassifier(network=network)
    plain.build(("cello", "flute"), "bce")
    synced = TorchSyncBatchNorm().apply(copy.deepcopy(plain))
    assert isinstance(synced.model.front_end.statistics, torch.nn.SyncBatchNorm)
    for seed in range(3):
        assert step(synced, seed).item() == pytest.approx(step(plain, seed).item(), rel=1e-4)
    torch.testing.assert_close(synced.state_dict(), plain.state_dict())
    noise, reverted = torch.randn(2, 16000), TorchSyncBatchNorm().revert(synced)
    torch.testing.assert_close(reverted.eval()(noise), plain.eval()(noise))


def test_the_norms_of_a_fine_tuned_model_stay_frozen():
    model = FineTuneClassifier(start_from="notes")
    assert model.input_spec
    model.build(("cello", "flute"), "bce")
    before = copy.deepcopy(model.state_dict())
    step(TorchSyncBatchNorm().apply(model), 0)
    torch.testing.assert_close(model.state_dict(), before)


def test_it_is_refused_on_cpus_before_any_process_starts(cli, tmp_path):
    status, _, errors = cli(
        *("fit", "--config=timbre_cnn.yaml", "--trainer.sync_batchnorm=true"),
        *("--trainer.accelerator=cpu", "--trainer.devices=2", f"--run_dir={tmp_path}"),
    )
    assert status == 2 and "only on GPUs" in errors
