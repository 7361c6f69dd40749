import json
import shutil

from instrec.instruments import released_name
from instrec.labels import names as label_names


def test_a_model_with_the_releases_spellings_is_tested_resumed_and_evaluated(
    train, cli, clips, tmp_path, monkeypatch
):
    root = tmp_path / "clips"
    for old, new in {"cello": "सितार", "clarinet": "B♭ clarinet", "flute": "none"}.items():
        shutil.copytree(clips / old, root / new)
    with monkeypatch.context() as patch:
        patch.setattr(label_names, "canonical", released_name)
        patch.setattr(label_names, "is_nothing", lambda label: False)
        data = ["--data", "folder.yaml", "--data.root", root]
        run = train("--config", "timbre_cnn.yaml", "--model.network.channels", "[4]", data=data)
    before = json.loads((run / "metrics.json").read_text())
    assert all(before[f"test/support/{name}"] for name in ("स_त_र", "b_clarinet", "none"))

    tested = train("--ckpt_path", run / "best.ckpt", command="test", data=[])
    after = json.loads((tested / "metrics.json").read_text())
    assert after["test/map"] == before["test/map"] and after["test/support/none"]
    assert cli("fit", "--ckpt_path", run / "last.ckpt", "--trainer.max_epochs", 2)[0] == 0
    scored = json.loads(cli("evaluate", root, "--model", run, "--format", "json")[1])
    assert scored["support/स_त_र"] == 8 and not scored["left_out"]
