import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from instrec.cli import main
from instrec.errors import InstrecError
from instrec.training.yaml_reader import read_config


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return tmp_path_factory.mktemp("configs") / "mine.yaml"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "trainer:\n  max_epochs: 1\ndata: {}\ntrainer: {}",
            "line 4: trainer is repeated.* line 1",
        ),
        ("a:\n  b: 1\n  'b': 2", "line 3: a.b is repeated"),
        ("a:\n  b: 1\na.b: 2", "line 3: a.b is repeated"),
        ("a:\n- b: 1\n- b: 1\n  b: 2", "line 4: a.b is repeated"),
        ('{"a": 1,\n "a": 2}', "line 2: a is repeated"),
        ("a:\n  b:\n\tc: 1", "line 3.*tabs"),
        ("a: 1\n---\nb: 1", "line 2"),
        ("a: 1\nb: \x07", "line 2"),
        ("a: !!bool maybe", "cannot be read"),
        ("a: 0x_", "cannot be read"),
        ("a: &a [*a]", "alias"),
        ("a: " + "[" * 2000, "cannot be read"),
        ("- a", "holds no settings"),
    ],
    ids=lambda value: value[:30],
)
def test_a_malformed_file_is_refused_with_its_cause(config, text, message):
    config.write_text(text)
    with pytest.raises(InstrecError, match=f"mine.yaml.*{message}"):
        read_config(config)


@pytest.mark.parametrize(
    "text",
    [
        "a:~{b:~1,~c:~[x~y,~'~z']}~#~pasted",
        "a:\n~~b:~1~\n~~c:\n~~-~x~y\n~~-~'~z'",
        "a:\n\tb:\t1\n\tc:\n\t\t- x~y\n\t\t- '~z'",
        "a:\n\tb: 1\n  c: [x~y, '~z']",
        "```yaml\na: {b: 1, c: [x~y, '~z']}\n```",
    ],
)
def test_pasted_spaces_and_tabs_count_only_within_a_value(config, text):
    config.write_text(text.replace("~", "\xa0"), encoding="utf-8")
    assert read_config(config) == {"a": {"b": 1, "c": ["x\xa0y", "\xa0z"]}}


def test_a_file_reaches_the_parser_whole(config, capsys):
    config.write_text("init_args:\n  root: 'Müsik = \\ *'\n  batch_size: 5", encoding="utf-16")
    with pytest.raises(SystemExit, match="0"):
        main(
            ["fit", "--data", str(config), "--data.batch_size", "6", "-c", "han", "--print_config"]
        )
    data = yaml.safe_load(capsys.readouterr().out)["data"]["init_args"]
    assert (data["root"], data["batch_size"]) == ("Müsik = \\ *", 6)


def test_a_null_survives_in_the_runs_config(fit, capsys):
    assert fit("--model.optimizer.patience=null", "--trainer.max_epochs=1", "--run_dir=run")[0] == 0
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "--ckpt_path=run/last.ckpt", "--print_config"])
    model = yaml.safe_load(capsys.readouterr().out)["model"]["init_args"]
    assert model["optimizer"]["patience"] is None  # The class's default is 3.


def test_a_merged_key_may_be_overridden(config):
    config.write_text("a: &a {x: 1, y: None}\nb: {<<: *a, x: 'None'}")
    assert read_config(config) == {"a": {"x": 1, "y": None}, "b": {"x": "None", "y": None}}


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text("abé: #'\n\t\xa0"),
    lambda inner: st.lists(inner) | st.dictionaries(st.text("abc", min_size=1), inner),
)


@given(values)
def test_what_pyyaml_writes_is_read_back(config, value):
    config.write_text(yaml.safe_dump({"key": value}))
    assert read_config(config) == {"key": value}


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--model.network={heads: 4, heads: 2}", "line 1: heads is repeated"),
        ("--trainer={max_epochs: 1,\n max_epochs: 2}", "line 2: max_epochs is repeated"),
        ("--config={seed_everything: 1, seed_everything: 2}", "seed_everything is repeated"),
        ("--model.network={heads: 4", "network"),
        ("--model.network={1: 2}", "instrec: "),
        ("--config={1: 2}", "instrec: "),
        ("--config={trainer: 3}", "trainer"),
        ("--data={class_path: 3}", "instrec: "),
        ("--trainer.max_epochs=0x_", "max_epochs"),
        ("--data.batch_size=null", "data.batch_size needs a value"),
        ("--model.optimizer.learning_rate=null", "optimizer.learning_rate"),
        ("--model={init_args: {optimizer: {learning_rate: null}}}", "optimizer.learning_rate"),
        ("--model={init_args: {network: 3}}", "network"),
        ("--model.dict_kwargs.a=1", "unexpected keyword argument 'a'"),
    ],
)
def test_malformed_inline_yaml_gets_a_short_message(cli, flag, message):
    status, _, errors = cli("test", "--config=swin.yaml", flag)
    assert status == 2 and message in errors and len(errors.splitlines()) <= 3


@pytest.mark.parametrize(
    "flag",
    [
        "--model.optimizer.patience=null",
        "--model.init_args.optimizer.patience=~",
        "--model.optimizer={patience: null}",
    ],
)
def test_null_undoes_a_recipes_nested_setting(config, capsys, flag):
    config.write_text("model: {init_args: {optimizer: {patience: 7, learning_rate: 1.0e-3}}}")
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "--config=swin.yaml", f"--config={config}", flag, "--print_config"])
    optimizer = yaml.safe_load(capsys.readouterr().out)["model"]["init_args"]["optimizer"]
    assert (optimizer["patience"], optimizer["learning_rate"]) == (None, 1e-3)
