import json
import shutil

import numpy as np
import pytest

from instrec import Recognizer
from instrec.inference.named import open_model
from instrec.models import FineTuneClassifier


def test_without_a_step_the_known_classes_score_as_before(train, clips):
    run = train(
        "--config=finetune.yaml", "--model.optimizer.learning_rate=0", "--model.loss.name=bce"
    )
    (tuned, _), (music, _) = open_model(run), open_model("music")
    assert tuned.spec.class_names == ("cello", "clarinet", "flute")
    windows = np.random.default_rng(0).normal(size=(2, 32000)).astype(np.float32)
    columns = [music.spec.class_names.index(name) for name in tuned.spec.class_names]
    assert tuned.logits(windows) == pytest.approx(music.logits(windows)[:, columns], abs=1e-4)


def test_new_classes_are_learned_and_the_run_outlives_its_start(
    cli, train, trained, clips, tmp_path
):
    start = shutil.copy(trained / "model.safetensors", tmp_path)
    table, lines = tmp_path / "labels.csv", ["path,labels,split"]
    for path in sorted(clips.rglob("*.wav")):
        label = "high" if path.parent.name == "flute" else "low"
        lines.append(f"{path},{label},{'test' if path.stem > '5' else ''}")
    table.write_text("\n".join(lines))
    data = ["--data=folder.yaml", f"--data.root={tmp_path}"]
    args = ["--config=finetune.yaml", f"--model.start_from={start}"]
    status, _, errors = cli("fit", *args, *data, f"--trainer.default_root_dir={tmp_path}/runs")
    assert status == 2 and "of these 6 test clips" in errors

    table.write_text(table.read_text().replace(",test", ","))
    run = train(*args, "--data.test_fraction=0", data=data, epochs=12)
    assert json.loads((run / "metrics.json").read_text())["val/f1_macro"] == 1
    assert Recognizer.load(run).tag(clips / "flute/0.wav").instruments[0] == "high"
    (tmp_path / "model.safetensors").unlink()
    assert cli("fit", "--ckpt_path", run / "last.ckpt", "--trainer.max_epochs=13")[0] == 0
    loaded = FineTuneClassifier.load_from_checkpoint(run / "best.ckpt")
    assert loaded.model.spec.architecture == "timbre_cnn"
