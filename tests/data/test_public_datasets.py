import csv
import hashlib
import io
import json
import shutil
import zipfile
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from instrec.data import (
    IRMASDataModule,
    MoisesDBDataModule,
    OpenMICDataModule,
    PhilharmoniaDataModule,
)
from instrec.data.downloadable import Archive
from instrec.errors import InstrecError
from instrec.instruments import IRMAS_CODES
from instrec.labels.names import IRMAS_NAME


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def serve(server, monkeypatch, module, data):
    server.files["/set.zip"] = data
    archive = Archive("set.zip", f"{server.url}/set.zip", f"md5:{hashlib.md5(data).hexdigest()}")
    monkeypatch.setattr(module, "archives", (archive,))


def by_split(data, key):
    return [{key(clip, digest) for clip, digest in listed} for listed in data.splits.values()]


def assert_disjoint(sets):
    assert all(sets) and len(set().union(*sets)) == sum(map(len, sets))


def test_irmas_keeps_its_test_set_and_validates_on_whole_recordings(tmp_path):
    files = {
        f"IRMAS-TrainingData/{code}/[{code}][cla]{index}{song:03}__{part}.wav": (
            f"{code} {song} {part}"
        )
        for index, code in enumerate(["cel", "cla", "voi"])
        for song in range(20)
        for part in (1, 2, 3)
    }
    files["IRMAS-TrainingData/cel/[cel][cla]0999__1.wav"] = "cel 0 1"  # A renumbered copy.
    for song in range(5):
        files[f"IRMAS-TestingData-Part1/Part1/song-{song}.wav"] = f"test {song}"
        files[f"IRMAS-TestingData-Part1/Part1/song-{song}.txt"] = "cel\t\nvoi\t\n"
    zipfile.ZipFile(io.BytesIO(zipped(files))).extractall(tmp_path)
    for seed in range(5):
        data = IRMASDataModule(root=tmp_path, seed=seed)
        assert [clip.labels for clip, _ in data.splits["test"]] == [{"cello", "voice"}] * 5
        validated = Counter(name for clip, _ in data.splits["val"] for name in clip.labels)
        assert validated == pytest.approx({"cello": 9, "clarinet": 9, "voice": 9}, abs=3)
        assert_disjoint(by_split(data, lambda clip, digest: digest))
        assert_disjoint(by_split(data, lambda clip, _: clip.path.stem.partition("__")[0]))


def test_irmas_on_all_real_names(shared, tmp_path, capsys):
    for table in (shared / "data/irmas").glob("*.csv"):
        for row in csv.DictReader(io.StringIO(table.read_text(encoding="utf-8"))):
            (path := tmp_path / row["path"]).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(row["wav_md5"])  # Equal audio gives equal bytes.
            if "labels" in row:
                codes = row["labels"].replace(";", " ").split()
                path.with_suffix(".txt").write_text("".join(f"{code}\t\n" for code in codes))
    data = IRMASDataModule(root=tmp_path)
    assert Counter(clip.split for clip in data.clips) == {"train": 6705, "test": 2874}
    assert "incomplete" not in capsys.readouterr().err
    counts = Counter((clip.split, name) for clip in data.clips for name in clip.labels)
    # Table II of Han et al. 2017.
    assert [counts["train", name] for name in IRMAS_CODES.values()] == [
        388,
        505,
        451,
        637,
        760,
        682,
        721,
        626,
        577,
        580,
        778,
    ]
    assert [counts["test", name] for name in IRMAS_CODES.values()] == [
        111,
        62,
        163,
        535,
        942,
        361,
        995,
        326,
        167,
        211,
        1044,
    ]
    assert len(data.splits["test"]) == 2874
    assert len(data.splits["val"]) / 6705 == pytest.approx(0.15, abs=0.01)
    assert_disjoint(by_split(data, lambda clip, digest: digest))
    assert_disjoint(by_split(data, lambda clip, digest: clip.group or clip.path))


@given(
    st.sampled_from(["", "014__"]),
    st.sampled_from(list(IRMAS_CODES)),
    st.lists(st.sampled_from(["cla", "nod", "---", "pop_roc"]), max_size=3),
    st.integers(0, 9999),
)
def test_irmas_names_give_the_first_code_and_the_recording(prefix, code, tags, number):
    name = IRMAS_NAME.fullmatch(f"{prefix}[{']['.join([code, *tags])}]{number:04}__2")
    assert (name["code"], int(name["recording"])) == (code, number)


def test_irmas_downloads_once(server, monkeypatch, tmp_path):
    files = {
        "IRMAS-TrainingData/cel/[cel][cla]0001__1.wav": "a",
        "IRMAS-TestingData-Part2/IRTestingData-Part2/Café vol. 2-1.wav": "b",
        "IRMAS-TestingData-Part2/IRTestingData-Part2/Café vol. 2-1.txt": "gac\t\nvoi\t\n",
    }
    serve(server, monkeypatch, IRMASDataModule, zipped(files))
    with pytest.raises(InstrecError, match=r"--data\.download true"):
        IRMASDataModule(root=tmp_path / "irmas").list_clips()
    data = IRMASDataModule(root=tmp_path / "irmas", download=True)
    data.fetch()
    data.fetch()
    assert [clip.labels for clip in data.clips] == [{"acoustic_guitar", "voice"}, {"cello"}]
    assert len(server.starts) == 1


def test_philharmonia_unpacks_its_inner_zips(server, monkeypatch, tmp_path):
    inner = zipped({"english-horn_As4_long_forte_normal.mp3": "a"})
    serve(
        server, monkeypatch, PhilharmoniaDataModule, zipped({"all-samples/cor anglais.zip": inner})
    )
    data = PhilharmoniaDataModule(root=tmp_path, download=True)
    data.fetch()
    assert data.class_names == ("english_horn",)


def test_only_philharmonias_pitch_split_keeps_a_pitch_together(tmp_path):
    names = [
        f"{folder}/{folder}_{note}{octave}_1_{dynamic}_normal.mp3"
        for folder in ("guitar", "cello")
        for note in "CDEFGAB"
        for octave in (3, 4, 5)
        for dynamic in ("piano", "mezzo-forte", "forte")
    ]
    names += [f"percussion/bass drum/bass-drum__{take}_forte_struck.mp3" for take in range(20)]
    zipfile.ZipFile(io.BytesIO(zipped({name: name for name in names}))).extractall(tmp_path)

    def pitches(split):
        data = PhilharmoniaDataModule(root=tmp_path, split=split)
        assert data.class_names == ("acoustic_guitar", "cello", "percussion")
        return by_split(data, lambda clip, _: (*clip.labels, clip.path.name.split("_")[1]))

    # Percussion has no pitch, so it is spread over the splits either way.
    train, val, test = pitches("pitch")
    assert train & val == train & test == val & test == {("percussion", "")}
    train, _, test = pitches("random")
    assert len(train & test) > 5


def test_philharmonias_pitch_split_holds_pitches_out(shared):
    data = PhilharmoniaDataModule(root=shared / "data/philharmonia", split="pitch")
    assert len(data.class_names) == 20
    assert_disjoint(
        by_split(data, lambda clip, _: (clip.labels, clip.path.name.split("_")[1] or clip.path))
    )
    assert_disjoint(by_split(data, lambda clip, digest: digest))


def test_openmic_keeps_its_partitions_and_tells_absent_from_unknown(openmic):
    data = OpenMICDataModule(root=openmic)
    train, val, test = by_split(data, lambda clip, _: int(clip.path.stem[:6]))
    assert (train | val, len(val), test) == (set(range(18)), 2, set(range(18, 24)))
    [clip] = [clip for clip in data.clips if clip.path == openmic / "audio/000/000001_0.ogg"]
    assert (clip.labels, clip.known) == ({"clarinet"}, {"clarinet", "cello"})


def test_openmic_on_the_real_partitions(shared):
    data = OpenMICDataModule(root=shared / "data/openmic-2018")
    assert Counter(clip.split for clip in data.clips) == {"train": 14915, "test": 5085}
    assert len(data.class_names) == 20
    [clip] = [clip for clip in data.clips if clip.path.is_file()]
    assert clip.path.stem == "000046_3840"
    assert {"clarinet", "flute"} <= clip.known - clip.labels and "drums" not in clip.known
    assert len(data.splits["val"]) / 14915 == pytest.approx(0.1, abs=0.01)
    assert_disjoint(by_split(data, lambda clip, _: clip.group))


def test_openmic_downloads_and_splits_by_artist(server, monkeypatch, tmp_path, openmic):
    archive = shutil.make_archive(tmp_path / "set", "gztar", openmic.parent, openmic.name)
    serve(server, monkeypatch, OpenMICDataModule, (tmp_path / archive).read_bytes())
    data = OpenMICDataModule(root=tmp_path / "new", download=True)
    data.fetch()
    assert_disjoint(by_split(data, lambda clip, _: int(clip.path.stem[:6]) // 2))
    assert all(len(clip.known) == 2 for clip in data.clips)


def test_moisesdb_removes_stems_by_seed_and_splits_20_80(tmp_path):
    for song in range(20):
        stems = [
            {"stemName": name, "tracks": [{"id": index, "extension": "wav", "trackType": "hi_hat"}]}
            for index, name in enumerate(["vocals", "drums", "drums", "bowed_strings"])
        ]
        (folder := tmp_path / "moisesdb_v0.1" / str(song)).mkdir(parents=True)
        (folder / "data.json").write_text(json.dumps({"stems": stems}))
    data = MoisesDBDataModule(root=tmp_path)
    assert Counter(name for clip in data.clips for name in clip.labels) == {
        "voice": 10,
        "drums": 10,
        "strings": 10,
    }
    assert all(
        len(clip.stems) == len(clip.labels) + ("drums" in clip.labels) > 0 for clip in data.clips
    )
    assert [len(each) for each in data.splits.values()] == pytest.approx([0, 4, 16], abs=1)
    assert (
        data.clips
        == MoisesDBDataModule(root=tmp_path).clips
        != MoisesDBDataModule(root=tmp_path, seed=1).clips
    )
