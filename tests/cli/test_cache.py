import numpy as np

from instrec.data.cache import cached
from instrec.labels.clip import Clip
from instrec.labels.digests import clip_digests


def test_the_cache_is_measured_and_only_our_files_are_cleared(
    cli, write_tone, tmp_path, monkeypatch
):
    monkeypatch.setenv("INSTREC_CACHE", str(root := tmp_path / "cache"))
    assert "0 bytes" in cli("cache")[1] and not root.exists()
    [digest] = clip_digests([Clip(write_tone(tmp_path / "a.wav"), frozenset())])
    cached(digest, "audio-16000", lambda: np.zeros(250_000))
    cached(digest, "mn04-0123", lambda: np.zeros(500))
    write_tone(root / f"mixtures/val-{'0' * 16}/0.wav")
    names = ("encoders/mine.pt", "clips/cello/0.wav", "mixtures/set/0.wav", "digests/a", "b.npy")
    theirs = {root / name for name in names}
    for path in theirs:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    elsewhere = tmp_path / "elsewhere" / digest[:2] / f"{digest}.npy"
    elsewhere.parent.mkdir(parents=True)
    elsewhere.touch()
    (root / "clips/linked").symlink_to(tmp_path / "elsewhere")

    rows = {" ".join(line.split()) for line in cli("cache")[1].splitlines()}
    assert rows >= {
        "decoded audio 1 1.0 MB",
        "embeddings and features 1 2.1 kB",
        "mixtures 1 16.0 kB",
        "encoder weights 1 4 bytes kept",
    }
    assert any(row.startswith("file hashes 1 ") for row in rows)
    status, _, errors = cli("cache", "--clear")
    assert status == 0 and "Deleted 4 files" in errors
    assert {path for path in root.rglob("*") if path.is_file()} == theirs
    assert elsewhere.exists() and not list(root.glob("clips/audio-*"))
