"""The regions that Sonic Visualiser and Raven save, and the corrected results of `tag`."""

import csv
from pathlib import Path

import pytest

from instrec.errors import InstrecError
from instrec.labels.folders import label_files, list_folder

SPANS = [("take", {"violin"}, (0.2, 12)), ("take", {"trumpet"}, (12, 17))]
REGIONS = "0.200000000|5|11.800000000|violin\n12.000000000|16|5.000000000|Trumpet\n"
RAVEN = "Selection|View|Channel|Begin Time (s)|End Time (s)|Low Freq (Hz)|"
SELECTIONS = "".join(
    f"\n{number}|{view} 1|1|{times}|100.0|{label}"
    for number, times, label in [(1, "0.2|12.0", "violin"), (2, "12.0|17.0", "trumpet")]
    for view in ("Waveform", "Spectrogram")
)


@pytest.fixture
def read(tmp_path, write_tone):
    for name in ("take", "other"):
        write_tone(tmp_path / f"{name}.wav", seconds=0.01)

    def run(name, text, delimiter="\t", labels=None):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text.replace("|", delimiter))
        return [(each.path.stem, each.labels, each.span) for each in list_folder(tmp_path, labels)]

    return run


@pytest.mark.parametrize(
    ("name", "delimiter", "text"),
    [
        ("take.txt", "\t", REGIONS),
        ("take.csv", ",", REGIONS + "20.000000000|3|1.000000000\n"),
        ("take.csv", ";", REGIONS.replace(".", ",")),
        ("take.txt", "\t", "Take one\nBy|me\n\n2e-1|1.2E+01|violin\n12|17|trumpet"),
        ("take.wav.txt", "\t", "0.2|5|11.8|violin\n12|16|5|trumpet"),
        ("take.csv", ",", "TIME|VALUE|DURATION|LABEL\n" + REGIONS),
        ("take.txt", "\t", REGIONS.replace("|v", "|0.8|v").replace("|T", "|1|T")),
        ("take.Table.1.selections.txt", "\t", f"{RAVEN}Annotation{SELECTIONS}"),
        ("take.txt", "\t", f"{RAVEN}Who plays{SELECTIONS}".replace(".", ",")),
    ],
)
def test_forms_of_two_regions(read, tmp_path, name, delimiter, text):
    assert read(name, text, delimiter) == SPANS
    assert tmp_path / name in label_files(tmp_path)


def test_a_label_file_may_be_named_from_another_folder(read):
    name = "Selections/take.Table.2.selections.txt"
    assert read(name, f"{RAVEN}Annotation{SELECTIONS}", labels=Path(name)) == SPANS
    with pytest.raises(InstrecError, match="Name it after the recording"):
        read("lost.txt", REGIONS, labels=Path("lost.txt"))


@pytest.mark.parametrize("line", ["0.200000,12.000000,violin", "0,200000;12,000000;violin"])
def test_audacitys_labels_may_have_other_delimiters(read, line):
    assert read("take.csv", line) == [("take", {"violin"}, (0.2, 12))]


def test_an_audacity_label_may_be_a_number(read):
    assert read("take.txt", "1.000000|5.000000|808") == [("take", {"808"}, (1, 5))]


def test_ravens_times_through_several_recordings(read):
    rows = "1|W|1|3|4|0|D:\\x\\other.wav|3|oboe\n2|W|1|61|63|0|D:\\x\\take.wav|1|tuba"
    assert read("all.txt", f"{RAVEN}Begin Path|File Offset (s)|Annotation\n{rows}") == [
        ("other", {"oboe"}, (3, 4)),
        ("take", {"tuba"}, (1, 3)),
    ]
    with pytest.raises(InstrecError, match="add the measurement File Offset"):
        read("all.txt", f"{RAVEN}Begin Path|Peak|Annotation\n{rows}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("FRAME|VALUE|DURATION|LABEL\n8820|5|44100|violin", "in seconds, not in frames"),
        (f"{RAVEN}Player|Plays\n1|W|1|0|1|0|Ann|oboe", "could be in Player or Plays"),
        ("0.200000000|5|violin\n3.000000000|16|trumpet", "has no label"),  # Instants with values.
        ("0.005805,220.000000,0.900000", "has no label"),  # A pitch track.
        ("0,200000,12,000000,violin", "has no label"),
    ],
)
def test_what_is_no_region_is_not_read_as_one(read, text, message):
    with pytest.raises(InstrecError, match=message):
        read("take.txt", text)


def test_corrected_results_are_the_labels(cli, tmp_path, write_tone, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("-a", "b"):
        write_tone(tmp_path / f"mine/{name}.wav")
    Path("mine/broken.wav").write_text("no sound")
    assert cli("tag", "mine", "--model", "music", "--timeline", "--output", "mine/tags.csv")[0] == 1
    header, first, second, broken = csv.reader(Path("mine/tags.csv").read_text().splitlines())
    first[0], first[2], second[2] = "'-a.wav", "Violin, oud", ""
    with Path("mine/tags.csv").open("w", encoding="utf-8-sig", newline="") as file:
        rows = [header, broken, second, first]
        csv.writer(file, delimiter=";").writerows([c.replace("0.", "0,") for c in r] for r in rows)
    said = []
    clips = list_folder(Path("mine"), say=said.append)
    assert [(each.path.name, each.labels, each.known, each.span) for each in clips] == [
        ("b.wav", set(), None, None),
        ("-a.wav", {"violin", "oud"}, None, None),
    ]
    assert "1 rows that have an error" in str(said) and "not used" not in str(said)


def test_results_give_way_to_any_other_labels(read, tmp_path, write_tone, capsys):
    results = "path,duration,instruments,timeline,start,end,tuba\ntake.wav,1,tuba,,2,3,0.9"
    assert read("tags.csv", results) == [("take", {"tuba"}, (2, 3))]
    assert read("take.txt", REGIONS) == SPANS
    assert read("meta.csv", "path,labels\ntake,oboe") == [("take", {"oboe"}, None)]
    for name in ("cello", "flute"):
        write_tone(tmp_path / "sorted" / name / f"{name}.wav")
    (tmp_path / "tags.csv").rename(tmp_path / "sorted/tags.csv")
    capsys.readouterr()
    assert [each.labels for each in list_folder(tmp_path / "sorted")] == [{"cello"}, {"flute"}]
    assert "If you have corrected it" in capsys.readouterr().err
