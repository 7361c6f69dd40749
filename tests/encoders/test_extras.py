"""Small random networks, saved in the layout of the official checkpoints."""

import json
import sys
import warnings

import librosa
import numpy as np
import pytest
import torch
from torch.nn import functional

from instrec.encoders import EncoderSettings, load_encoder
from instrec.encoders.beats import _import_lobe
from instrec.errors import InstrecError


def with_old_weight_norm(weights):
    return {
        name.replace("parametrizations.weight.original0", "weight_g").replace(
            "parametrizations.weight.original1", "weight_v"
        ): tensor
        for name, tensor in weights.items()
    }


@pytest.fixture
def verify(cache, noise, check_interface, capfd, caplog):
    """Loads `checkpoint` and compares it with `expected`, then removes the weight `vital`."""

    def run(name, file, checkpoint, weights, vital, sample_rate, expected):
        torch.save(checkpoint, cache / file)
        capfd.readouterr()
        with warnings.catch_warnings(action="error"):
            encoder = load_encoder(EncoderSettings(name))
            torch.testing.assert_close(encoder(noise), expected, atol=1e-3, rtol=0)
            check_interface(encoder, sample_rate, expected.shape[1])
        assert (*capfd.readouterr(), caplog.text) == ("", "", "")
        assert (expected[0] - expected[1]).abs().max() > 0.1
        del weights[vital]
        for wrong, cause in ((checkpoint, vital.removeprefix("model.")), ({}, "it has no")):
            torch.save(wrong, cache / file)
            with pytest.raises(InstrecError, match=f"not a {name} checkpoint.*{cause}"):
                load_encoder(EncoderSettings(name))
        return encoder

    return run


@pytest.mark.extra("speechbrain")
@pytest.mark.parametrize("finetuned", [False, True])
def test_beats(verify, noise, finetuned, check_tuning):
    lobe = _import_lobe()
    config = {
        **{"embed_dim": 16, "encoder_embed_dim": 32, "encoder_ffn_embed_dim": 64},
        **{"encoder_layers": 2, "encoder_attention_heads": 4, "finetuned_model": finetuned},
        **{"deep_norm": True, "relative_position_embedding": True, "gru_rel_pos": True},
    }
    # SpeechBrain takes its configuration only from a file, whose weights are not made yet.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lobe, "BEATsConfig", lambda _, make=lobe.BEATsConfig: make(config))
        whole = lobe.BEATs()
    weights = with_old_weight_norm(whole.state_dict())
    assert "encoder.pos_conv.0.weight_g" in weights
    expected = whole(noise, torch.ones(2))[0].mean(dim=1)
    checkpoint = {"cfg": config, "model": weights}
    file, vital = "BEATs_iter3_plus_AS2M.pt", "encoder.layers.1.fc1.weight"
    encoder = verify("beats", file, checkpoint, weights, vital, 16_000, expected)

    np.random.seed(0)
    encoder(noise)
    assert np.random.random() == np.random.RandomState(0).random()
    assert not torch.backends.cuda.matmul.allow_tf32
    for name, module in list(sys.modules.items()):
        assert not name.startswith("speechbrain") or not hasattr(module, "no_such_name")
    check_tuning(encoder, "encoder.layers.1.")


@pytest.mark.extra("hear21passt")
@pytest.mark.filterwarnings("ignore")
def test_passt(verify, noise, monkeypatch, check_tuning):
    from hear21passt.models import passt
    from hear21passt.models.preprocess import AugmentMelSTFT
    from hear21passt.wrapper import PasstBasicWrapper

    network = passt.PaSST(stride=(10, 10), embed_dim=128, depth=2, num_heads=2, distilled=True)
    whole = PasstBasicWrapper(AugmentMelSTFT(fmax=15_000), network, mode="embed_only").eval()
    ten_seconds = torch.randn(1, 320_000)
    with torch.no_grad():
        expected, expected_long = whole(noise), whole(ten_seconds)
    monkeypatch.setattr(passt, "first_RUN", True)
    weights = network.state_dict()
    file, vital = "passt-s-f128-p16-s10-ap.476-swa.pt", "blocks.1.mlp.fc1.weight"
    encoder = verify("passt", file, weights, weights, vital, 32_000, expected)

    torch.testing.assert_close(encoder(ten_seconds), expected_long, atol=1e-3, rtol=0)
    assert encoder(torch.randn(1, 330_000)).isfinite().all()
    check_tuning(encoder, ("network.blocks.1.", "network.norm."), "network.head")


def musicfm_front_weights(channels, dim):
    shapes = {"linear.weight": (dim, channels * 32), "linear.bias": (dim,)}
    weights = {}
    for block, inputs in enumerate((1, channels)):
        for index, width in ((1, inputs), (2, channels), (3, inputs)):
            shapes[f"conv.{block}.conv{index}.weight"] = (channels, width, 3, 3)
            shapes[f"conv.{block}.conv{index}.bias"] = (channels,)
            for name, tensor in torch.nn.BatchNorm2d(channels).state_dict().items():
                value = torch.rand(channels) + 0.5 if tensor.ndim else tensor
                weights[f"conv.{block}.bn{index}.{name}"] = value
    return weights | {name: 0.2 * torch.randn(shape) for name, shape in shapes.items()}


def musicfm_front(weights, waveforms, mean, deviation):
    power = librosa.feature.melspectrogram(
        y=waveforms.numpy(), sr=24_000, hop_length=240, pad_mode="reflect", htk=True, norm=None
    )
    maps = (torch.from_numpy(10 * np.log10(power[:, None, :, :-1])) - mean) / deviation

    def layer(maps, block, index, stride):
        kernel = [weights[f"conv.{block}.conv{index}.{name}"] for name in ("weight", "bias")]
        names = ("running_mean", "running_var", "weight", "bias")
        norm = [weights[f"conv.{block}.bn{index}.{name}"] for name in names]
        return functional.batch_norm(functional.conv2d(maps, *kernel, stride, 1), *norm)

    for block in range(2):
        maps = (
            layer(layer(maps, block, 1, 2).relu(), block, 2, 1) + layer(maps, block, 3, 2)
        ).relu()
    frames = maps.permute(0, 3, 1, 2).flatten(2)
    return functional.linear(frames, weights["linear.weight"], weights["linear.bias"])


@pytest.mark.extra("transformers")
def test_musicfm(verify, noise, cache, check_tuning):
    from transformers.models.wav2vec2_conformer import modeling_wav2vec2_conformer as modeling

    config = modeling.Wav2Vec2ConformerConfig(
        **{"hidden_size": 128, "num_attention_heads": 2, "intermediate_size": 512},
        **{"num_hidden_layers": 12, "hidden_act": "swish", "position_embeddings_type": "rotary"},
        attn_implementation="eager",
    )
    conformer, front = (
        modeling.Wav2Vec2ConformerEncoder(config).eval(),
        musicfm_front_weights(4, 128),
    )
    conformer.layer_norm.bias.data.normal_()
    outputs = []
    conformer.layers[7].register_forward_pre_hook(lambda _, inputs: outputs.append(inputs[0]))
    with torch.no_grad():
        conformer(musicfm_front(front, noise, 6.0, 18.0))
    parts = {
        "conv.": front,
        "conformer.": with_old_weight_norm(conformer.state_dict()),
        "linear.": torch.nn.Linear(128, 8).state_dict(),
        "quantizer_melspec_2048_0.": dict.fromkeys(("codebook", "random_projection"), noise),
        "preprocessor_melspec_2048.mel_stft.": {"spectrogram.window": noise, "mel_scale.fb": noise},
        "": {"cls_token": torch.zeros(128)},
    }
    weights = {f"model.{part}{key}": each for part in parts for key, each in parts[part].items()}
    checkpoint, file = {"state_dict": weights}, "pretrained_msd.pt"

    torch.save(checkpoint, cache / file)
    with pytest.raises(InstrecError, match=r"msd_stats\.json, which is missing"):
        load_encoder(EncoderSettings("musicfm"))
    statistics = {"melspec_2048_mean": 6.0, "melspec_2048_std": 18.0}
    (cache / "msd_stats.json").write_text(json.dumps(statistics))
    vital = "model.conformer.layers.6.ffn1.output_dense.weight"
    encoder = verify("musicfm", file, checkpoint, weights, vital, 24_000, outputs[0].mean(dim=1))
    check_tuning(encoder, "conformer.layers.6.", "conformer.pos_conv_embed.")
