"""torch's meta device stands in for a GPU: it refuses a CPU tensor, and any read of a value."""

from contextlib import nullcontext

import pytest
import torch

from instrec import models
from instrec.data.datasets import Batch
from instrec.features import FeatureSettings, FrontEnd

# No mixup: the meta device cannot draw from a Beta distribution.
AUGMENT = {"gain_db": 6, "mix": 0.5, "time_mask": 0.1, "frequency_mask": 0.1}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("Swin", "ViT", "Han", "MTFDNN", "TimbreAttention", "MusicCNN")),
        *(("CNN", {"features": {"kind": kind}}) for kind in ("mel", "modgd", "tempo")),
    ],
)
def test_a_training_step_stays_on_the_device_and_never_waits_for_it(name, options, monkeypatch):
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: nullcontext())  # Nor has it autocast.
    model = getattr(models, f"{name}Classifier")(augment=AUGMENT, **options)
    model.build(("cello", "flute"), "bce")
    model.to("meta").log = lambda *_, **__: None
    size = model.window.samples(model.features.sample_rate)
    batch = Batch(*(torch.empty(4, columns, device="meta") for columns in (size, 2, 2)))
    model.training_step(batch).backward()
    assert all(parameter.grad.is_meta for parameter in model.parameters())


def test_statistics_are_the_mean_over_all_batches_across_a_reload():
    settings, means, state = FeatureSettings(standardise=True), [], None
    for level in (1, 10, 100):
        front_end, waveforms = FrontEnd(settings), level * torch.randn(2, 4000)
        front_end.load_state_dict(state or front_end.state_dict())
        front_end(waveforms)
        means.append(front_end.view(waveforms).mean(dim=(0, 2)))
        state = front_end.state_dict()
    torch.testing.assert_close(state["statistics.running_mean"], torch.stack(means).mean(dim=0))
