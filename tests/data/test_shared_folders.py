"""Nodes that share a folder, played by threads: a file lock keeps those apart in the same way."""

import io
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor

from instrec.data.downloadable import Archive
from instrec.data.mixtures import MixturesDataModule
from instrec.data.philharmonia import PhilharmoniaDataModule


def at_once(work):
    with ThreadPoolExecutor(3) as pool:
        return list(pool.map(lambda _: work(), range(3)))


def zipped(name, content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(name, content)
    return file.getvalue()


def test_one_node_unpacks_while_the_others_wait(server, tmp_path):
    server.files["/all.zip"] = zipped("violin.zip", zipped("violin_A4_1_forte_arco.mp3", "note"))
    unpacked = []

    class Slow(PhilharmoniaDataModule):
        archives = (Archive("all.zip", f"{server.url}/all.zip", None),)

        def unpack(self, archive, folder):
            unpacked.append(archive)
            time.sleep(0.2)
            super().unpack(archive, folder)

    def node():
        (data := Slow(root=tmp_path, download=True)).fetch()
        return [clip.labels for clip in data.list_clips()]

    assert at_once(node) == [[{"violin"}]] * 3
    assert len(unpacked) == 1


def test_one_node_stores_the_mixtures_while_the_others_wait(tmp_path, monkeypatch):
    monkeypatch.setenv("INSTREC_CACHE", str(tmp_path))
    mixed = []

    class Slow(MixturesDataModule):
        sources = property(lambda _: {"train": []})

        def _mix(self, split, count, folder):
            mixed.append(split)
            time.sleep(0.2)
            return [("0.wav", ["cello"], ["cello"])]

    assert [len(clips) for clips in at_once(lambda: Slow()._stored_mixtures("train"))] == [1] * 3
    assert mixed == ["train"]
