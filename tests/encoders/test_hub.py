import hashlib
import json
import shutil
from dataclasses import replace

import huggingface_hub
import pytest
import torch
from safetensors.torch import load_file, save_file

from instrec import InstrecError, Recognizer
from instrec.data.embeddings import recipe_name
from instrec.encoders import EncoderSettings, load_encoder, resolve
from instrec.inference.embedder import Embedder
from instrec.inference.model_file import load_model
from instrec.inference.windows import Windowing

transformers = pytest.importorskip("transformers")
pytestmark = [pytest.mark.extra, pytest.mark.filterwarnings("ignore:At least one mel filter")]

SMALL = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2}
COMMIT = "c0ffee00" * 5


@pytest.fixture(scope="module")
def saved_ast(tmp_path_factory):
    """A random AST for 100 frames. As published ones do, it has a classifier on top."""
    torch.manual_seed(0)
    folder = tmp_path_factory.mktemp("ast")
    sizes = {"max_length": 100, "num_mel_bins": 36}
    config = transformers.ASTConfig(**SMALL, **sizes, intermediate_size=16, initializer_range=0.2)
    transformers.ASTForAudioClassification(config).save_pretrained(folder)
    transformers.ASTFeatureExtractor(**sizes).save_pretrained(folder)
    return folder


@pytest.fixture
def ast(saved_ast, tmp_path):
    return shutil.copytree(saved_ast, tmp_path / "ast")


@pytest.fixture
def repository(saved_ast, tmp_path, monkeypatch):
    """The AST in the hub's cache, as `lab/ast`; gives the folder of the repository."""
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
    folder = tmp_path / "hub/models--lab--ast"
    shutil.copytree(saved_ast, folder / "snapshots" / COMMIT)
    (folder / "refs").mkdir()
    (folder / "refs/main").write_text(COMMIT)
    return folder


def load(source, **options):
    return load_encoder(EncoderSettings(f"hf:{source}", **options))


def edit(path, **fields):
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


@torch.no_grad()
def their_output(source, waveforms, part=lambda model: model):
    extractor = transformers.AutoFeatureExtractor.from_pretrained(source)
    inputs = extractor(
        list(waveforms.numpy()), sampling_rate=extractor.sampling_rate, return_tensors="pt"
    )
    return part(transformers.AutoModel.from_pretrained(source))(**inputs, output_hidden_states=True)


def assert_close(ours, theirs):
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=1e-4)


def cached(repo):
    if not isinstance(huggingface_hub.try_to_load_from_cache(repo, "model.safetensors"), str):
        pytest.skip(f"{repo} is not in the hub's cache")
    return repo


def test_whisper_is_its_encoders_mean_without_the_padding(noise):
    repo = cached("openai/whisper-tiny")
    theirs = their_output(repo, noise[:1], lambda model: model.encoder).last_hidden_state
    assert theirs.shape == (1, 1500, 384)  # 30 s, of which the audio is the first.
    assert_close(load(repo)(noise[:1]), theirs[:, :50].mean(1))


def test_wav2vec2_is_the_mean_of_the_chosen_layer(noise):
    repo, waveforms = cached("facebook/wav2vec2-base-960h"), noise[:, :4000]
    theirs = their_output(repo, waveforms).hidden_states[5]
    assert_close(load(repo, layer=5)(waveforms), theirs.mean(1))


@pytest.mark.parametrize("layer", [None, 0, 2])
def test_ast_is_the_mean_of_the_patches_that_hold_audio(ast, noise, layer):
    output = their_output(ast, noise[:, :8000])
    states = output.last_hidden_state if layer is None else output.hidden_states[layer]
    # Two tokens, then 3 rows of 9 patches. The 48 frames of audio fill 4 of each row.
    patches = [2 + 9 * row + column for row in range(3) for column in range(4)]
    assert_close(load(ast, layer=layer)(noise[:, :8000]), states[:, patches].mean(1))


def test_audio_longer_than_the_models_input_is_not_cut_off(ast, noise, check_interface):
    check_interface(encoder := load(ast), 16_000, 16)
    assert_close(encoder(noise.reshape(1, -1))[0], encoder(noise).mean(0))


@pytest.mark.parametrize("fusion", [False, True])
def test_clap_is_its_audio_models_pooled_output(tmp_path, noise, fusion, check_tuning):
    torch.manual_seed(0)
    audio = {"depths": [1, 1], "num_attention_heads": [1, 2], "patch_embeds_hidden_size": 8}
    audio |= {"hidden_size": 16, "spec_size": 64, "num_mel_bins": 16, "enable_fusion": fusion}
    text = SMALL | {"vocab_size": 10, "intermediate_size": 16}
    model = transformers.ClapModel(transformers.ClapConfig(text_config=text, audio_config=audio))
    extractor = transformers.ClapFeatureExtractor(
        feature_size=16, max_length_s=1, truncation="fusion" if fusion else "rand_trunc"
    )
    model.eval().save_pretrained(tmp_path)
    extractor.save_pretrained(tmp_path)
    inputs = extractor(list(noise.numpy()), sampling_rate=48_000, return_tensors="pt")
    theirs = model.audio_model(inputs["input_features"], torch.zeros(2, 1, dtype=torch.bool))
    encoder = load(tmp_path)
    assert encoder.sample_rate == 48_000
    assert_close(encoder(noise), theirs.pooler_output)
    assert load(tmp_path, layer=0)(noise).shape == (2, 8)
    if not fusion:
        check_tuning(encoder, ("network.audio_encoder.layers.1.", "network.audio_encoder.norm."))


def test_tuning_ends_at_the_chosen_layer(ast, check_tuning):
    check_tuning(load(ast), ("network.layers.1.", "network.layernorm."))
    check_tuning(
        load(ast, layer=1), "network.layers.0.", ("network.layers.1.", "network.layernorm.")
    )


def test_wav2vec2s_convolutions_are_tuned_only_with_all(tmp_path, check_tuning):
    torch.manual_seed(0)
    config = transformers.Wav2Vec2Config(**SMALL, intermediate_size=16, conv_dim=[8] * 7)
    transformers.Wav2Vec2Model(config).save_pretrained(tmp_path)
    transformers.Wav2Vec2FeatureExtractor().save_pretrained(tmp_path)
    check_tuning(encoder := load(tmp_path), "network.encoder.layers.1.", "network.masked_spec")
    assert len(encoder.stages()) == 2


def test_a_repository_is_recorded_with_its_commit_and_hash(repository):
    files = sorted((repository / "snapshots" / COMMIT).iterdir())
    lines = [f"{hashlib.sha256(each.read_bytes()).hexdigest()}  {each.name}\n" for each in files]
    sha256 = hashlib.sha256("".join(lines).encode()).hexdigest()
    stored = resolve(EncoderSettings("hf:lab/ast"))
    assert stored == EncoderSettings(
        "hf:lab/ast", sha256=sha256, layer=-1, revision=COMMIT, sample_rate=16_000
    )
    newer = shutil.copytree(files[0].parent, repository / "snapshots" / ("1" * 40))
    edit(newer / "preprocessor_config.json", mean=0)
    (repository / "refs/main").write_text(newer.name)
    assert resolve(stored) == stored
    with pytest.raises(InstrecError, match=f"commit {newer.name} holds other files"):
        resolve(replace(stored, revision="main"))
    with pytest.raises(InstrecError, match="Cannot get lab/other: it is not in the hub's cache"):
        resolve(EncoderSettings("hf:lab/other"))


def test_cached_embeddings_go_by_content_and_layer(ast, repository):
    def key(source, **options):
        settings = resolve(EncoderSettings(f"hf:{source}", **options))
        return recipe_name(Embedder(settings), Windowing())

    assert key(ast) == key("lab/ast", layer=-1) != key(ast, layer=1)
    edit(ast / "preprocessor_config.json", mean=0)
    assert key(ast) != key("lab/ast")


def test_a_run_tags_and_finds_its_encoder_again_by_hash(train, ast, clips, cache):
    run = train(
        *("--config", "embedding_mlp.yaml", "--model.encoder.name", f"hf:{ast}"),
        *("--model.encoder.layer=1", "--model.encoder.support_seconds=0.5"),
        *("--model.window.seconds=0.5", "--data.batch_size=4"),
        epochs=5,
    )
    stored = load_model(run / "model.safetensors")[0].spec.encoder
    assert stored == resolve(EncoderSettings(f"hf:{ast}", layer=1, support_seconds=0.5))
    moved = ast.rename(ast.with_name("moved"))
    with pytest.raises(InstrecError, match="were not found"):
        Recognizer.load(run)
    moved.rename(cache / "any name")
    assert Recognizer.load(run).tag(clips / "flute/3.wav").instruments[0] == "flute"


OWN_CODE = """
import pathlib
from transformers import HubertConfig, HubertModel

pathlib.Path(__MARK__).touch()

class Config(HubertConfig):
    model_type = "own"

class Negated(HubertModel):
    config_class = Config

    def forward(self, input_values, **options):
        output = super().forward(input_values, **options)
        output.last_hidden_state = -output.last_hidden_state
        return output
"""


# As MERT does, it takes the hidden states from its inner encoder.
CODE_FOR_VERSION_4 = """
from transformers import HubertModel
from transformers.modeling_outputs import BaseModelOutput

class Old(HubertModel):
    def forward(self, input_values, output_hidden_states=None):
        states = self.feature_projection(self.feature_extractor(input_values).transpose(1, 2))
        output = self.encoder(states, output_hidden_states=output_hidden_states, return_dict=True)
        return BaseModelOutput(last_hidden_state=output[0], hidden_states=output.hidden_states)
"""


@pytest.fixture
def _private_modules(tmp_path, monkeypatch):
    monkeypatch.setattr("transformers.dynamic_module_utils.HF_MODULES_CACHE", str(tmp_path / "m"))
    monkeypatch.syspath_prepend(tmp_path / "m")


@pytest.mark.usefixtures("_private_modules")
@pytest.mark.parametrize("stable", [False, True])
def test_code_for_transformers_4_gives_each_layer(noise, tmp_path, monkeypatch, stable):
    sizes = SMALL | {"intermediate_size": 16, "conv_dim": [8] * 7, "initializer_range": 0.2}
    config = transformers.HubertConfig(**sizes, do_stable_layer_norm=stable)
    model = transformers.HubertModel(config)
    model.eval().save_pretrained(folder := tmp_path / "old")
    transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(folder)
    (folder / "old.py").write_text(CODE_FOR_VERSION_4)
    edit(folder / "config.json", auto_map={"AutoModel": "old.Old"})
    monkeypatch.setenv("INSTREC_TRUST_REMOTE_CODE", resolve(EncoderSettings(f"hf:{folder}")).sha256)
    for layer, states in enumerate(model(noise, output_hidden_states=True).hidden_states):
        assert_close(load(folder, layer=layer)(noise), states.mean(1))
    with pytest.raises(InstrecError, match="has layers 0 to 2"):
        load(folder, layer=3)


@pytest.mark.usefixtures("_private_modules")
def test_a_models_own_code_runs_only_when_its_hash_is_trusted(noise, tmp_path, monkeypatch):
    folder, mark = tmp_path / "own", tmp_path / "ran"
    config = transformers.HubertConfig(**SMALL, intermediate_size=16, conv_dim=[8] * 7)
    model = transformers.HubertModel(config).eval()
    config.save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(folder)
    # A torch file, with the names that weight normalisation once had.
    old_names = {
        name.replace("parametrizations.weight.original0", "weight_g").replace(
            "parametrizations.weight.original1", "weight_v"
        ): tensor
        for name, tensor in model.state_dict().items()
    }
    torch.save(old_names, folder / "pytorch_model.bin")
    (folder / "own.py").write_text(OWN_CODE.replace("__MARK__", repr(str(mark))))
    classes = {"AutoConfig": "own.Config", "AutoModel": "own.Negated"}
    edit(folder / "config.json", model_type="own", auto_map=classes)

    with pytest.raises(InstrecError, match="its own Python code") as refusal:
        load(folder)
    assert not mark.exists()
    monkeypatch.setenv(*str(refusal.value).split()[-1].split("="))
    assert_close(load(folder)(noise), -model(noise).last_hidden_state.mean(1))
    assert mark.exists()
    (folder / "own.py").write_text("# Changed.")
    with pytest.raises(InstrecError, match="its own Python code"):
        load(folder)


def test_a_config_cannot_ask_for_kernels_from_the_hub(ast, noise):
    expected = load(ast)(noise)
    edit(ast / "config.json", attn_implementation="lab/kernel", _attn_implementation="lab/kernel")
    assert torch.equal(load(ast)(noise), expected)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("model.safetensors", None, "has no model.safetensors or pytorch_model.bin"),
        ("model.safetensors", "cut off", "is cut off"),
        ("config.json", "[", "is damaged"),
        ("config.json", {"model_type": "new"}, "no model type 'new'"),
        ("config.json", {"model_type": "bert"}, "does not take audio"),
        ("config.json", {"num_hidden_layers": 3}, r"it has no '.*\.2\."),
        ("config.json", {"intermediate_size": 8}, "is not of shape"),
        ("config.json", {"auto_map": {"AutoModel": "lab/other--a.B"}}, "outside its folder"),
        ("preprocessor_config.json", {"sampling_rate": None}, "no audio model"),
    ],
)
def test_bad_files_are_named(ast, name, content, message):
    if isinstance(content, dict):
        edit(ast / name, **content)
    elif content:
        (ast / name).write_text(content)
    else:
        (ast / name).unlink()
    with pytest.raises(InstrecError, match=message):
        load(ast)


def test_weights_must_be_finite(ast):
    weights = load_file(ast / "model.safetensors")
    save_file({name: each / 0 for name, each in weights.items()}, ast / "model.safetensors")
    with pytest.raises(InstrecError, match="is not finite"):
        load(ast)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layer": 3}, "has layers 0 to 2"),
        ({"layer": -2}, "encoder.layer must be"),
        ({"revision": "main"}, "is a local folder"),
        ({"revision": "../x"}, "no branch, tag or commit"),
        ({"sample_rate": 8000}, "takes 16000 Hz"),
        ({"name": "hf:./absent"}, "Cannot read .*absent"),
        ({"name": "hf:"}, "a repository or a folder"),
        ({"name": "lab/ast"}, "Did you mean hf:lab/ast"),
        ({"name": "mn04", "layer": 1}, "is for hf: encoders"),
    ],
)
def test_bad_settings_are_named(saved_ast, options, message):
    with pytest.raises(InstrecError, match=message):
        load_encoder(EncoderSettings(**{"name": f"hf:{saved_ast}"} | options))
