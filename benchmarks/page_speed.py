"""The CPU time that Chromium's page thread takes for the page of `instrec tag --report`.

    python benchmarks/page_speed.py [--songs 10000] [--runs 5]

The songs are made up: each has 25 scores, 4 instruments and 20 spans. It needs Playwright.
"""

import argparse
import random
import shutil
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

from instrec.inference.result import Result
from instrec.inference.timeline import Span
from instrec.instruments import INSTRUMENTS
from instrec.library.tag_page import tag_page

SET = "Object.assign({}, {{value: '{}'}}).dispatchEvent(new Event('{}'))"
STEPS = {
    "filter by name": SET.format("search", "7", "input"),
    "clear the name": SET.format("search", "", "input"),
    "choose an instrument": "document.querySelector('button.chip').click()",
    "sort by name": SET.format("sort", "name", "change"),
    "sort by a score": SET.format("sort", "score:cello", "change"),
}


def songs(count: int) -> Iterator[Result]:
    rng, classes = random.Random(0), list(INSTRUMENTS)[:25]
    for index in range(count):
        scores = {name: round(rng.random(), 4) for name in classes}
        found = sorted(scores, key=scores.__getitem__, reverse=True)[:4]
        spans = [Span(name, 40.0 * i, 40 * i + 30.5, 0.75) for i in range(5) for name in found]
        path = f"Artist {rng.randrange(500)}/Album {index // 10}/{index % 10:02} A title.mp3"
        yield Result(path, round(rng.uniform(200, 400), 3), found, scores, spans, lead=found[0])


def seconds_of_steps(browser: Browser, file: Path) -> dict[str, float]:
    page = browser.new_page()
    page.goto(file.with_name("empty.html").as_uri())  # The same process then opens the page.
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def clock() -> float:
        page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(each["value"] for each in metrics if each["name"] == "ThreadTime")

    start = clock()
    page.goto(file.as_uri())
    seconds = {"open": clock() - start}
    for name, step in STEPS.items():
        start = clock()
        page.evaluate(step)
        seconds[name] = clock() - start
    page.close()
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--songs", type=int, default=10_000)
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        file = Path(folder, "page.html")
        file.write_text(tag_page(songs(options.songs), file), encoding="utf-8")
        file.with_name("empty.html").touch()
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        runs = [seconds_of_steps(browser, file) for _ in range(options.runs)]
        print(f"The page has {file.stat().st_size / 1e6:.1f} MB.")
    for step in runs[0]:
        times = [run[step] for run in runs]
        print(f"{step:<22} {statistics.median(times):.2f} s ({min(times):.2f} to {max(times):.2f})")


if __name__ == "__main__":
    main()
