import json


def test_it_gives_the_networks_size_and_warns_of_classes_that_cannot_be_learned(
    train, clips, tmp_path, capsys
):
    rows = ["path,cello,flute,voice,split"]
    for index in range(6):
        split = ("train", "val", "test")[index % 3]
        rows.append(f"{clips}/cello/{index}.wav,1,0,{int(split == 'test')},{split}")
        rows.append(f"{clips}/flute/{index}.wav,?,1,0,{split}")
    (tmp_path / "labels.csv").write_text("\n".join(rows))
    window = ("--model.window.seconds=0.5", "--model.features.hop_length=512")
    run = train(
        *("--config=timbre_fc.yaml", *window, "--model.features.n_mels=40"),
        *("--model.features.sample_rate=22050", "--model.decision.fit_thresholds=true"),
        data=["--data=folder.yaml", "--data.root", tmp_path],
    )
    said = capsys.readouterr().err
    parameters = json.loads((run / "metrics.json").read_text())["parameters"]
    assert f"{parameters:,} parameters; input 40 rows x 22 frames, from 11,025 samples" in said
    assert "no training clip has voice," in said and "known to lack cello," in said
    assert "no threshold" not in said
