"""Tuning an encoder's blocks along with the MLP."""

import copy
import json

import numpy as np
import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from instrec import InstrecError, Recognizer
from instrec.encoders import EncoderSettings, load_encoder
from instrec.inference import embedder
from instrec.inference.named import open_model
from instrec.inference.torch_model import normalise_peak
from instrec.models import EmbeddingMLPClassifier
from instrec.training.checkpoints import load_checkpoint

SHORT = ("--model.encoder.support_seconds=0.2", "--model.window.seconds=0.2")
NOISE = np.random.default_rng(0).normal(size=(2, 6400)).astype(np.float32)


@pytest.fixture(scope="module")
def start(mobilenet, tmp_path_factory):
    torch.save(mobilenet(0.4)[1], path := tmp_path_factory.mktemp("encoder") / "mn04.pt")
    return EncoderSettings(checkpoint=str(path))


@pytest.fixture(scope="module")
def flags(start):
    return (
        *("--config=embedding_tuned.yaml", f"--model.encoder.checkpoint={start.checkpoint}"),
        *(*SHORT, "--model.encoder.tuned_blocks=2", "--data.batch_size=16"),
        *("--model.encoder_rate=0.1", "--model.optimizer.schedule=constant"),
    )


@pytest.fixture(scope="module")
def run(train, flags):
    return train(*flags, epochs=3)


def tuned(run):
    weights, prefix = load_file(run / "model.safetensors"), "front_end.tuned."
    return {
        name.removeprefix(prefix).replace("/", "."): each
        for name, each in weights.items()
        if name.startswith(prefix)
    }


def test_the_model_file_holds_the_last_blocks_and_computes_with_them(run, start):
    encoder, weights = load_encoder(start), tuned(run)
    before = encoder.state_dict()
    assert weights.keys() == {k for k in before if k.startswith(("blocks.15.", "blocks.16."))}
    assert not any(each.equal(before[name]) for name, each in weights.items())
    with safe_open(run / "model.safetensors", "np") as file:
        assert json.loads(file.metadata()["instrec"])["format_version"] == 3

    model, waveforms = open_model(run, "cpu")[0], normalise_peak(torch.tensor(NOISE))
    frozen = encoder(waveforms)
    encoder.load_state_dict(weights, strict=False)
    assert not torch.allclose(frozen, encoder(waveforms), atol=1e-3)
    for each in (model, copy.deepcopy(model)):  # As weight averaging copies it.
        torch.testing.assert_close(each.features(waveforms)[..., 0], encoder(waveforms))


def test_each_part_takes_a_first_step_of_its_own_rate(train, flags, start):
    """Adam's first step is as long as the rate, whatever the gradient."""
    run = train(*flags, "--trainer.max_steps=1", "--model.optimizer.weight_decay=0")
    before = load_encoder(start).state_dict()
    step = max((each - before[name]).abs().max() for name, each in tuned(run).items())
    assert step == pytest.approx(1e-4, rel=0.01)
    groups = load_checkpoint(run / "last.ckpt")["optimizer_states"][0]["param_groups"]
    assert [group["lr"] for group in groups] == pytest.approx([1e-3, 1e-4])


def test_neither_a_resume_nor_checkpointing_changes_the_weights(cli, train, flags, run):
    last = train(*flags, "--trainer.max_steps=4", epochs=3) / "last.ckpt"
    status, _, errors = cli("fit", "--ckpt_path", last, "--model.encoder.tuned_blocks=3")
    assert status == 2 and "encoder.tuned_blocks 2, not 3" in errors
    more = ("--trainer.max_steps=-1", "--model.gradient_checkpointing=true", "--report=false")
    assert cli("fit", "--ckpt_path", last, *more)[0] == 0
    ours, theirs = (load_checkpoint(each)["state_dict"] for each in (last, run / "last.ckpt"))
    torch.testing.assert_close(ours, theirs, atol=0, rtol=0)


def test_it_tags_embeds_and_votes_as_training_scored(train, run, clips):
    predicted = train("--ckpt_path", run / "best.ckpt", command="predict", data=[])
    record = json.loads((predicted / "predictions.jsonl").read_text().splitlines()[0])
    members = f"--model.members={json.dumps([str(run)] * 2)}"
    vote = train("--config=ensemble.yaml", members, command="test")
    for recognizer in map(Recognizer.load, (run, vote)):
        assert recognizer.tag(record["path"]).scores == pytest.approx(record["scores"], abs=2e-4)
    model = open_model(run, "cpu")[0]
    from_embeddings = model.network.head(torch.tensor(model.embeddings(NOISE)))
    assert from_embeddings.detach().numpy() == pytest.approx(model.logits(NOISE), abs=1e-4)
    loaded = EmbeddingMLPClassifier.load_from_checkpoint(run / "best.ckpt")
    assert loaded.model.logits(NOISE) == pytest.approx(model.logits(NOISE))


def test_fine_tuning_goes_on_from_the_tuned_blocks(cli, train, run):
    again = train("--config=finetune.yaml", f"--model.start_from={run}", "--model.encoder_rate=0")
    torch.testing.assert_close(tuned(again), tuned(run), atol=0, rtol=0)
    more = ("--trainer.max_epochs=2", "--model.encoder_rate=1", "--report=false")
    assert cli("fit", "--ckpt_path", again / "last.ckpt", *more)[0] == 0
    name, weights = "blocks.16.0.weight", load_checkpoint(again / "last.ckpt")["state_dict"]
    assert not weights[f"scorer.front_end.tuned.{name.replace('.', '/')}"].equal(tuned(run)[name])


@pytest.mark.parametrize("recipe", ["irmas_tuned", "openmic_tuned"])
def test_the_large_recipes_train_in_mixed_precision(train, openmic, start, monkeypatch, recipe):
    seen = set()

    def small(_):
        encoder = load_encoder(start)
        encoder.blocks[0].register_forward_hook(
            lambda _, x, y: seen.add((y.requires_grad, y.dtype))
        )
        return encoder

    monkeypatch.setattr(embedder, "load_encoder", small)
    run = train(
        *(f"--config={recipe}.yaml", f"--model.encoder.checkpoint={start.checkpoint}", *SHORT),
        *("--trainer.max_steps=1", "--data.batch_size=4"),
        data=["--data=openmic.yaml", "--data.root", openmic],
    )
    assert {(True, torch.bfloat16), (False, torch.float32)} <= seen
    assert (False, torch.bfloat16) not in seen  # Validation scores as tagging does.
    assert "blocks.0.0.weight" in tuned(run)


def test_bad_settings_and_files_are_refused(run, start, tmp_path):
    with pytest.raises(InstrecError, match="comes from 17 blocks"):
        embedder.Embedder(EncoderSettings(checkpoint=start.checkpoint, tuned_blocks=18)).encoder()
    with pytest.raises(InstrecError, match="no blocks to tune"):
        EncoderSettings("vggish", tuned_blocks=1)
    with pytest.raises(InstrecError, match="tuned_blocks"):
        EncoderSettings(tuned_blocks=-1)
    with safe_open(run / "model.safetensors", "pt") as file:
        weights, metadata = load_file(run / "model.safetensors"), file.metadata()
    head = {name: each for name, each in weights.items() if name.startswith("network.")}
    misshapen = weights | {"front_end.tuned.blocks/16/0/bias": torch.zeros(1)}
    for broken, cause in ((head, "none of the tuned weights"), (misshapen, r"of shape \[1\]")):
        save_file(broken, path := tmp_path / "broken.safetensors", metadata)
        with pytest.raises(InstrecError, match=cause):
            Recognizer.load(path)
