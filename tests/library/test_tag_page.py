"""The page in a real browser, where there is one, with real keys and clicks."""

import csv
import shutil
from pathlib import Path

import pytest

from instrec.inference.result import Result
from instrec.inference.timeline import Span
from instrec.labels.folders import list_folder
from instrec.library.playlists import read_playlist
from instrec.library.records import Record
from instrec.library.tag_page import tag_page

in_browser = pytest.mark.extra("playwright")
ODD = "<img src=x onerror=alert(1)> #1, 50% é" + "_long" * 12
SPANS = [Span("piano", 2.0, 8.0, 0.75), Span("piano", 12.5, 20.0)]
SONGS = {  # Length, the instruments with the lead first, and the scores of piano, voice and sax.
    "song 10": (20.0, ["piano", "voice"], (0.7, 0.9, 0.3)),
    "Song 9": (300.0, ["sax", "piano"], (0.6, 0.1, 0.8)),
    ODD: (61.0, ["piano"], (0.9, 0.2, 0.0123)),
    "quiet": (5.0, [], (0.1, 0.0, 0.2)),
}


@pytest.fixture(scope="module")
def songs(tmp_path_factory, write_tone):
    folder, results = tmp_path_factory.mktemp("songs"), []
    for name, (seconds, found, values) in SONGS.items():
        path = str(write_tone(folder / f"audio/{name}.wav", seconds=20, rate=8000))
        scores = dict(zip(("piano", "voice", "sax"), values, strict=True))
        lead = next(iter(found), None)
        results.append(Result(path, seconds, sorted(found), scores, SPANS * bool(found), lead=lead))
    return folder, [*results, Result(str(folder / "bad.wav"), error="=not </script> audio")]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def show(browser, songs):
    """Opens the page, and fails the test if its script does."""
    page, errors = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: errors.append(error))

    def run(address="", results=songs[1]):
        (file := songs[0] / "page.html").write_text(tag_page(results, file), encoding="utf-8")
        page.goto(file.as_uri() + address)
        return page

    yield run
    page.close()
    assert not errors


def listed(page):
    names = page.locator("tbody tr:first-child td:first-child").all_text_contents()
    return [Path(name).stem for name in names]


def seconds(page):
    return page.locator("audio").first.evaluate("audio => audio.currentTime")


def saved(page, button, file):
    with page.expect_download() as download:
        page.get_by_text(button).press("Enter")
    download.value.save_as(file)
    return file


def test_names_stay_text_and_nothing_is_fetched(songs):
    page = tag_page(songs[1], songs[0] / "page.html")
    assert "<img" not in page and "http" not in page and "<link" not in page
    assert page.count("</script>") == 1 and "<script>" in page
    legacy = tag_page([Result("caf\udce9<!--.wav", error="not audio")], Path("page.html"))
    assert b"caf%E9%3C" in legacy.encode() and "<!--" not in legacy


@in_browser
def test_filters_and_orders_by_keyboard_survive_a_reload(show):
    page = show()
    assert listed(page) == [*SONGS, "bad"] and not page.locator("img").count()
    voice = page.get_by_role("button", name="voice 1")
    voice.press("Enter")
    assert listed(page) == ["song 10"]
    voice.press("Space")
    assert listed(page) == ["Song 9", ODD, "quiet"]
    page.get_by_role("button", name="piano 3").press("Enter")
    page.get_by_label("Lead").press("ArrowDown")
    page.get_by_label("Name", exact=True).press_sequentially("E\u0301 #1,")
    page.get_by_label("Sort by").press("ArrowDown")
    assert page.url.endswith("&only=piano&without=voice&lead=piano&sort=name")
    page.reload()
    assert listed(page) == [ODD] and page.get_by_role("status").inner_text() == "1 of 5 files"
    assert voice.get_attribute("aria-label") == "voice 1, excluded"
    page.get_by_text("Reset").press("Enter")
    assert len(listed(page)) == 5 and page.url.endswith("#")

    for address, names in {
        "lead=sax": ["Song 9"],
        "name=song+.wav&only=piano&sort=name": [ODD, "Song 9", "song 10"],
        "only=piano&sort=-name": ["song 10", "Song 9", ODD],
        "sort=length": ["quiet", "song 10", ODD, "Song 9", "bad"],
        "sort=-length": ["Song 9", ODD, "song 10", "quiet", "bad"],
        "sort=score:sax": ["Song 9", "song 10", "quiet", ODD, "bad"],
        "only=oud&sort=nonsense&%": [],
        "lead=oud": [],
    }.items():
        page.evaluate(
            "hash => new Promise(done => {addEventListener('hashchange', done); "
            "location.hash = hash})",
            address,
        )
        assert listed(page) == names, address


@in_browser
def test_the_saved_lists_are_read_back_from_another_folder(show, songs, tmp_path):
    page = show("#without=voice&sort=length")
    names = ["quiet", ODD, "Song 9"]
    paths = [songs[0].resolve() / f"audio/{name}.wav" for name in names]
    playlist = saved(page, "Save playlist", tmp_path / "list.m3u8")
    assert list(map(Path, read_playlist(playlist))) == paths
    assert "#EXTINF:300,Song 9\n" in playlist.read_text("utf-8")
    lines = [line for line in playlist.read_text("utf-8").splitlines() if line[0] != "#"]
    assert [line.startswith("file:") for line in lines] == [False, True, False]
    assert "#" not in lines[1]
    table = saved(page, "Save CSV", tmp_path / "list.csv")
    assert [(clip.path, clip.labels) for clip in list_folder(songs[0], table)] == [
        *zip(paths, [set(), {"piano"}, {"piano", "saxophone"}], strict=True)
    ]


@in_browser
def test_seeking_in_a_lane(show):
    page = show()
    page.wait_for_function("document.querySelector('audio').readyState")
    lane = page.get_by_role("slider", name="piano").first
    steps = {"ArrowRight": 5, "ArrowUp": 12.5, "ArrowDown": 2, "ArrowLeft": 0, "End": 20, "Home": 0}
    for key, time in steps.items():
        lane.press(key)
        assert seconds(page) == time and abs(int(lane.get_attribute("aria-valuenow")) - time) < 1
    lane.press("Space")
    page.wait_for_function("document.querySelector('audio').currentTime > 0")
    lane.click(position={"x": 0.75 * lane.bounding_box()["width"], "y": 5})
    assert 14.9 < seconds(page) < 20
    assert lane.locator("i").first.get_attribute("title") == "0:02 to 0:08, score 0.75"


@in_browser
def test_a_track_plays_and_is_saved_as_its_part_of_the_album(show, songs, tmp_path):
    album, scores = songs[1][0].path, {"piano": 0.9123}
    spans = [Span("piano", 1.0, 6.0)]
    track = Record(album, 6.0, ["piano"], scores, spans, track=2, title="=Air", start=10, end=16)
    page = show(results=[track])
    page.wait_for_function("document.querySelector('audio').readyState")
    assert seconds(page) == 10
    page.get_by_role("slider", name="piano").press("ArrowRight")
    assert seconds(page) == 15
    page.keyboard.press("Space")
    page.wait_for_function(
        "(a => a.paused && a.currentTime >= 16)(document.querySelector('audio'))"
    )
    assert seconds(page) < 20
    assert "start-time=10\n" in saved(page, "Save playlist", tmp_path / "a.m3u8").read_text()
    text = saved(page, "Save CSV", tmp_path / "a.csv").read_text("utf-8-sig")
    [row] = csv.DictReader(text.splitlines())
    columns = "title", "start", "end", "timeline", "lead", "piano"
    assert [row[each] for each in columns] == ["'=Air", "10", "16", "piano 1-6", "piano", "0.9123"]


@in_browser
def test_every_control_shows_its_focus_on_a_narrow_dark_screen(show):
    page = show("#name=img")
    page.set_viewport_size({"width": 360, "height": 640})
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.evaluate("getComputedStyle(document.body).color") == "rgb(255, 255, 255)"
    controls = "input, select, button:not([hidden]), audio, [role=slider]"
    reached = set()
    while page.keyboard.press("Tab") or page.locator(":focus-within").count():
        index, outline = page.locator(controls).evaluate_all(
            "all => [all.indexOf(document.activeElement), "
            "getComputedStyle(document.activeElement).outline]"
        )
        assert outline.count("solid") and outline.count("3px"), index
        if (reached := reached | {index}) == set(range(page.locator(controls).count())):
            break
    else:
        pytest.fail(f"Tab reaches only {reached}")


@in_browser
def test_ten_thousand_songs_are_all_searched_and_few_are_drawn(show):
    results = [
        Result(f"{index}.wav", 8.0, [name], {name: index / 10_000})
        for index, name in enumerate(["cello", "cello", "cello", "flute"] * 2500)
    ]
    page = show("#without=cello&sort=score:flute", results)
    assert page.get_by_role("status").inner_text() == "2,500 of 10,000 files"
    assert listed(page) == list(map(str, range(9999, 9599, -4)))
    page.locator(".name").last.focus()
    page.locator("tbody").nth(199).wait_for()
