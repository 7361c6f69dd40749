"""`--resume` in a library whose files move, vanish and come back."""

import json
import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from instrec import read_results
from instrec.library import moves
from instrec.library.journal import Journal
from instrec.tags.write import read_instruments, write_instruments

A, B = (Path(f"music/{name}/0.wav") for name in "ab")
RESUME = ("--output=out.jsonl", "--resume")


def saved(name="out.jsonl"):
    records = read_results(name)
    assert len({each.path for each in records}) == len(records)
    return {Path(each.path): each.instruments[0] for each in records if not each.error}


@pytest.mark.parametrize("name", ["out.jsonl", "out.json", "out.csv", "out.m3u"])
def test_a_file_is_known_after_a_move_and_new_tags(tag, name):
    tag("--output", name, "--resume")
    write_instruments(moved := A.rename("music/b/renamed.wav"), ["kazoo"])
    assert "Found 1 files" in tag("--output", name, "--resume")[2] and tag.asked == []
    text = Path(name).read_text()
    assert text.count(".wav") == 2 and moved.name in text


def test_files_may_swap_their_names_and_a_copy_is_a_file_of_its_own(tag, found):
    tag(*RESUME)
    A.rename("x"), B.rename(A), Path("x").rename(B)
    assert tag(*RESUME)[0] == 0 and tag.asked == []
    copy = Path(shutil.copy(A, "music/copy.wav"))
    tag(*RESUME, paths=[copy])
    assert saved() == {A: found[1], B: found[0], copy: found[1]}


def test_other_paths_to_a_file_are_one_file(tag, found, monkeypatch):
    tag(*RESUME)
    Path("link").symlink_to("music")
    for paths in (["link"], [Path("music").absolute(), "music", "link/../music/a/0.wav"], ["."]):
        assert tag(*RESUME, paths=paths)[0] == 0 and tag.asked == []
        assert len(Path("out.jsonl").read_text().splitlines()) == 2
    monkeypatch.chdir("music")
    assert tag("--output=../out.jsonl", "--resume", "--prune", paths=["a"])[0] == 0
    assert tag.asked == [] and all(map(Path.exists, saved("../out.jsonl")))
    assert sorted(saved("../out.jsonl").values()) == sorted(found)


def test_a_moved_file_is_listed_once_under_a_new_model_and_after_a_kill(tag, found, monkeypatch):
    resume = ("--output=out.json", "--resume", "--threshold=0.01")
    tag(*resume[:2])
    moved = A.rename("music/z.wav")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Journal, "add", lambda *_: 1 / 0)
        tag(*resume)
    assert saved("out.json") == {B: found[1], moved: found[0]}
    tag(*resume)
    assert [Path(each["path"]) for each in json.loads(Path("out.json").read_text())] == [B, moved]


def test_a_correction_moves_with_its_file(tag):
    tag(*RESUME, "--write-tags")
    write_instruments(moved := A.rename("music/z.wav"), ["viola"])
    assert "Tags kept" in tag(*RESUME, "--write-tags")[2] and read_instruments(moved) == "viola"


@pytest.mark.parametrize("delete", [A.unlink, lambda: shutil.rmtree(A.parent)])
def test_deleted_files_are_pruned_on_request(tag, delete):
    tag(*RESUME)
    delete()
    for args, paths in (([], ["music"]), (["--prune"], ["music/b"])):
        assert tag(*RESUME, *args, paths=paths)[0] == 0 and set(saved()) == {A, B}
    assert "Pruned the results of 1" in tag(*RESUME, "--prune")[2] and set(saved()) == {B}


@pytest.mark.parametrize("leaves_a_folder", [False, True])
def test_an_unplugged_disk_is_questioned_and_never_pruned(tag, found, leaves_a_folder):
    tag(*RESUME)
    Path("music").rename("away")
    if leaves_a_folder:
        Path("music").mkdir()
    status, _, errors = tag("--output=out.jsonl")
    assert status == 2 and "add --resume" in errors
    status, _, errors = tag(*RESUME, "--prune", "--lead", found[1])
    assert status == 0 and "1 of 2 recordings" in errors and set(saved()) == {A, B}


@pytest.mark.parametrize("kind", ["mount", "link", "placeholder", "older result"])
def test_what_is_out_of_reach_inside_the_library_is_not_pruned(tag, monkeypatch, kind):
    with monkeypatch.context() as patch:
        if kind == "mount":
            patch.setattr(os.path, "ismount", lambda path: Path(path).name == "a")
        elif kind == "link":
            A.parent.rename("disk")
            A.parent.symlink_to("../disk")
        tag(*RESUME)
    if kind == "older result":
        Path("out.jsonl").write_text(Path("out.jsonl").read_text().replace('"disk"', '"other"'))
        A.unlink()
    elif kind == "placeholder":
        A.rename(A.with_name(".0.wav.icloud"))
    else:
        shutil.rmtree("disk" if kind == "link" else A.parent)
    assert "Kept those of 1" in tag(*RESUME, "--prune")[2] and set(saved()) == {A, B}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows tells disks by their serial numbers")
def test_another_disk_in_the_same_place_prunes_nothing(tag, monkeypatch):
    device = SimpleNamespace(st_rdev=Path().stat().st_dev)
    link = SimpleNamespace(name="one", stat=lambda: device)
    monkeypatch.setattr(moves, "_DISKS_BY_UUID", SimpleNamespace(iterdir=lambda: [link]))
    tag(*RESUME)
    A.unlink()
    for link.name, kept in (("other", {A, B}), ("one", {B})):
        assert tag(*RESUME, "--prune")[0] == 0 and set(saved()) == kept
