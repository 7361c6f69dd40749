import json
import shutil
from functools import cache
from pathlib import Path

import pytest

from instrec import Recognizer

FILES = ("music/a/0.wav", "music/b/0.wav")
load = cache(lambda model, options, load=Recognizer.load: load(list(model), **json.loads(options)))


@pytest.fixture
def tag(cli, clips, tmp_path, monkeypatch):
    """`instrec tag` on two notes. `tag.asked` holds the files that the last call listened to."""
    monkeypatch.chdir(tmp_path)
    for file, name in zip(FILES, ("cello", "flute"), strict=True):
        Path(file).parent.mkdir(parents=True)
        shutil.copy(clips / name / "0.wav", file)
    tag_files = Recognizer.tag_files

    def run(*args, paths=("music",)):
        return cli("tag", *paths, "--model=notes", *args)

    def watched(self, paths, **options):
        run.asked = paths
        return tag_files(self, paths, **options)

    monkeypatch.setattr(Recognizer, "tag_files", watched)
    monkeypatch.setattr(
        Recognizer, "load", lambda m, **options: load(tuple(m), json.dumps(options))
    )
    return run


@pytest.fixture
def found(tag):
    """The instrument of each file."""
    [first], [second] = (each["instruments"] for each in json.loads(tag("--format=json")[1]))
    assert first != second
    return first, second
