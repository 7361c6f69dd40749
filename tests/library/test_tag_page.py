"""The page in a real browser, where there is one."""

import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import pytest

from instrec.inference.result import Result
from instrec.inference.timeline import Span
from instrec.library.tag_page import tag_page

NAME = "<img src=x onerror=alert(1)> #1 é.wav"
STEPS = """<script>
const audio = document.querySelector("audio"), lane = document.querySelector(".lane");
const visible = () => document.querySelectorAll("tbody").length;
const seen = {first: visible(), players: document.querySelectorAll("audio").length};
const box = lane.getBoundingClientRect();
lane.dispatchEvent(new MouseEvent("click", {clientX: box.left + box.width / 4}));
seen.time = audio.currentTime;
[...document.querySelectorAll("button.chip")].find(each => /flute/.test(each.textContent)).click();
seen.count = document.getElementById("count").textContent;
while (!more.hidden) more.click();
Object.assign(seen, {flutes: visible(), images: document.images.length, url: audio.src});
search.value = "999<IMG SRC=X ONERROR=ALERT(1)> #1 E\\u0301";
search.dispatchEvent(new Event("input"));
seen.last = visible();
document.title = encodeURIComponent(JSON.stringify(seen));
</script>"""


@pytest.fixture
def page(tmp_path):
    results = [
        Result(str(tmp_path / f"{index}{NAME}"), 8.0, [name], {name: 0.9}, [Span(name, 2.0, 8.0)])
        for index, name in enumerate(["cello", "cello", "cello", "flute"] * 250)
    ]
    return tag_page([*results, Result("</script>", error="not audio")], tmp_path / "page.html")


def test_names_stay_text_and_nothing_is_fetched(page):
    assert "<img" not in page and "http" not in page
    assert page.count("</script>") == 1


@pytest.mark.extra
def test_filtering_and_seeking_with_a_thousand_files(page, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("needs chromium")
    (file := tmp_path / "page.html").write_text(page + STEPS, encoding="utf-8")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        f"--disable-component-update --disable-sync --user-data-dir={tmp_path}/profile --dump-dom"
    ).split() + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    dom = subprocess.run(
        [browser, *flags, file.as_uri()], capture_output=True, text=True, timeout=120
    )
    seen = json.loads(unquote(re.search("<title>(.*)</title>", dom.stdout)[1]))
    assert unquote(seen.pop("url")) == f"file://{tmp_path}/0{NAME}"
    assert seen.pop("count") == "250 of 1,001 files"
    assert seen == pytest.approx(
        {"first": 100, "players": 5, "time": 2, "flutes": 250, "images": 0, "last": 1}, abs=0.02
    )
