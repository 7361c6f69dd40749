import hashlib
import os
from dataclasses import replace
from pathlib import Path

import pytest
import requests
import torch

from instrec.encoders import EncoderSettings, encoder_sample_rate, load_encoder, resolve
from instrec.encoders.releases import RELEASES
from instrec.errors import InstrecError

WEIGHTS = b"weights"
HASH = hashlib.sha256(WEIGHTS).hexdigest()


@pytest.fixture
def published(server, monkeypatch):
    """Puts mn04's release on the local server."""
    server.files["/mn04.pt"] = WEIGHTS
    release = replace(RELEASES["mn04"], url=f"{server.url}/mn04.pt", sha256=HASH)
    monkeypatch.setitem(RELEASES, "mn04", release)
    return server


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "beat"}, "Did you mean beats"),
        ({"support_seconds": 0}, "support_seconds"),
        ({"support_seconds": 10.1}, "support_seconds"),
        ({"support_seconds": float("nan")}, "support_seconds"),
        ({"sha256": "abc"}, "64 hexadecimal"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(InstrecError, match=message):
        EncoderSettings(**options)


def test_a_path_becomes_absolute_and_gets_its_hash(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.pt").write_bytes(WEIGHTS)
    resolved = resolve(EncoderSettings(checkpoint="mine.pt", support_seconds=5))
    assert resolved == EncoderSettings("mn04", str(tmp_path / "mine.pt"), True, 5, HASH)
    assert resolve(resolved) == resolved


@pytest.mark.parametrize("typed", ["missing.pt", "", "."])
def test_a_typed_path_never_falls_back(cache, typed):
    (cache / "mn04_as.safetensors").write_bytes(WEIGHTS)
    with pytest.raises(InstrecError, match="no mn04 checkpoint at"):
        resolve(EncoderSettings(checkpoint=typed))


def test_the_official_name_comes_first_in_the_cache(cache):
    for name in ("mn10_as.safetensors", "mn10_as_mAP_471.pt"):
        (cache / name).write_bytes(WEIGHTS)
        assert resolve(EncoderSettings("mn10")).checkpoint == str(cache / name)


def test_the_default_is_downloaded_once(cache, published):
    expected = EncoderSettings(checkpoint=str(cache / "mn04_as_mAP_432.pt"), sha256=HASH)
    assert [resolve(EncoderSettings()) for _ in range(2)] == [expected] * 2
    assert published.starts == [0]


def test_a_changed_download_is_not_kept(cache, published):
    published.files["/mn04.pt"] = b"other"
    with pytest.raises(InstrecError, match="checksum"):
        resolve(EncoderSettings())
    assert not list(cache.glob("mn04*"))


def test_offline_it_names_the_address_and_the_place(cache, monkeypatch):
    def refuse(*_, **__):
        raise requests.ConnectionError

    monkeypatch.setattr(requests, "get", refuse)
    with pytest.raises(InstrecError) as error:
        resolve(EncoderSettings())
    assert "EfficientAT/releases/download/v0.0.1/mn04_as_mAP_432.pt" in str(error.value)
    assert str(cache / "mn04_as_mAP_432.pt") in str(error.value)


@pytest.mark.parametrize(("content", "cause"), [(None, "is missing"), (b"x", "is another file")])
def test_moved_weights_are_found_by_hash(cache, tmp_path, content, cause):
    old = tmp_path / "old.pt"
    if content:
        old.write_bytes(content)
    (cache / "mn04_as.safetensors").write_bytes(b"other weights")
    (cache / "a folder").mkdir()
    settings = EncoderSettings(checkpoint=str(old), sha256=HASH)
    with pytest.raises(InstrecError, match=f"{HASH}.*{cause}") as error:
        load_encoder(settings)
    assert str(cache) in str(error.value)
    (cache / "renamed").write_bytes(WEIGHTS)
    assert resolve(settings) == replace(settings, checkpoint=str(cache / "renamed"))


def test_moved_weights_are_downloaded_only_if_official(tmp_path, published):
    settings = EncoderSettings(checkpoint=str(tmp_path / "gone.pt"), sha256="0" * 64)
    with pytest.raises(InstrecError, match="not found"):
        resolve(settings)
    assert not published.starts
    assert Path(resolve(replace(settings, sha256=HASH)).checkpoint).read_bytes() == WEIGHTS


@pytest.mark.parametrize("name", ["beats", "passt", "musicfm"])
def test_a_large_encoder_says_what_to_get(name, cache, monkeypatch):
    with pytest.raises(InstrecError, match="download https://") as error:
        resolve(EncoderSettings(name))
    assert str(cache) in str(error.value)
    monkeypatch.setitem(RELEASES, name, replace(RELEASES[name], package="not_installed"))
    with pytest.raises(InstrecError, match=rf'pip install ".\[{name}\]"'):
        load_encoder(EncoderSettings(name))


def test_vggish_has_no_weights():
    settings = EncoderSettings("vggish")
    assert resolve(settings) is settings
    assert encoder_sample_rate("vggish") == 16_000
    with pytest.raises(InstrecError, match="cannot embed audio"):
        load_encoder(settings)


@pytest.mark.parametrize(
    "content", [b"", b"<html>Not found</html>", b"PK\3\4", b"@\0\0\0\0\0\0\0{"]
)
def test_a_damaged_file_is_named(cache, content):
    (cache / "mn04_as_mAP_432.pt").write_bytes(content)
    with pytest.raises(InstrecError, match=r"mn04_as_mAP_432\.pt is cut off"):
        load_encoder(EncoderSettings())


def test_a_pickle_runs_no_code(cache, tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    torch.save({"weight": MakesFolder()}, cache / "mn04_as_mAP_432.pt")
    with pytest.raises(InstrecError, match="more than tensors"):
        load_encoder(EncoderSettings())
    assert not (tmp_path / "made").exists()
