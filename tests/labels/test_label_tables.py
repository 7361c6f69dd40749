import datetime
from pathlib import Path

import openpyxl
import pytest

from instrec.errors import InstrecError
from instrec.files.outputs import Output, check_outputs, is_results
from instrec.labels.folders import label_files, list_folder

PLAIN = [("a", {"cello"}), ("b", {"flute"})]


@pytest.fixture
def folder(tmp_path, write_tone):
    for name in "ab":
        write_tone(tmp_path / f"clips/{name}.wav", seconds=0.01)
    return tmp_path


@pytest.fixture
def read(folder):
    def run(text, name="labels.csv", encoding="utf-8", **options):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(text.encode(encoding))
        return list_folder(folder, **options)

    return run


def labels(clips):
    return [(clip.path.stem, clip.labels) for clip in clips]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("metadata.csv", "file_name,label\nclips/a.wav,cello\nclips/b.wav,flute"),
        ("meta/notes.TSV", "FileName\tInstrument\na.wav\tCello\nB.WAV\tFlute"),
        ("list.txt", "Audio, take 2\nfname|class\na|cello\nb|flute"),
        ("labels.csv", "file,target,category\na.wav,0,cello\nb.wav,1,flute"),
        ("labels.csv", "path,label 1,label 2\na,cello,\nb,,flute"),
        ("labels.csv", "path,labels\na,['cello']\nb,\"['flute']\""),
        ("labels.csv", "path,Cello,Flute\na,1,0\nb,0.0,1.000e+00"),
        ("labels.csv", "id;path;cello;flute\n0;a;TRUE;FALSE\n1;b;FALSCH;WAHR"),
        ("labels.csv", 'path,"my\nnotes",labels\na,"two\nlines",cello\nb,,flute'),
        ("labels.csv", "path,cello,flute\n,-,-\na,1,0\nb,0,1\nTotal:,1,1\nMean,50%,50%"),
        ("labels.csv", "```csv\npath,labels\na,cello\nb,flute\n```\n"),
        (
            "labels.csv",
            "path,labels\nC:\\old\\FOLDER\\clips\\a.wav,cello\nFOLDER/clips/b.wav,flute",
        ),
        ("tags.csv", "path,duration,instruments,timeline,label\na,1,tuba,,cello\nb,1,tuba,,flute"),
    ],
)
def test_forms_of_one_table(read, folder, name, text):
    clips = read(text.replace("FOLDER", folder.name), name)
    assert labels(clips) == PLAIN
    assert {(clip.known, clip.span, clip.group, clip.split) for clip in clips} == {(None,) * 4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path,cello\na,1\nb,2", "line 3: column cello must be 1 or 0"),
        ("path,cello\na,1\na,0", "line 3: .*line 2: cello is present in one row"),
        ("path,sax,Saxophone\na,1,0", "two columns are of the class saxophone"),
        ("path,label,instrument\na,EMI,cello", "rename one to labels"),
        ("path,labels,group\na,cello,x\na,solo,y", "line 3: .*in the group x"),
        ("path,tabla,oud\na,1,0\nb,maybe,1", "line 3: column tabla must be 1 or 0"),
        ("path,labels\na,cello\0", "line 2: .*control characters"),
        ('path,labels\na,"cello\nb,flute"', "line 2: a cell runs over several lines"),
        ("path,labels,start,end\n,,beats,beats\na,x,0,1", "line 2: the row names no file"),
        ("path;labels;start;end\na;x;0,5;2.400", "line 2: 2.400 could have decimals or thousands"),
        ("path,labels\na,#REF!", "line 2: .*formula"),
        ("path,labels\na,????", "lost its letters"),
        ("path,labels\na,flÃ»te", "lost its letters"),
        ('path,labels,notes\na,cello,"oops\nb,flute,\n', "line 2: .*unclosed quote"),
        ("path,labels,start,end\na,cello,2,1", "must end after it starts"),
        ("path,labels,start,end\na,cello,2,", "end must be a number"),
        ("path,labels,start,end\na,cello,0,1:75", "end must be a number"),
        ("path,labels,start,end,split\na,x,0,1,train\na,x,1,2,test", "must stay in one split"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, message):
    with pytest.raises(InstrecError, match=message):
        read(text)


def test_rows_add_up_and_unused_columns_are_named(read, capsys):
    [clip] = read("file,labels,Groups,subset,Mic\na,cello,G 1,,x\na.wav,solo,,Validation,y")
    assert (clip.labels, clip.group, clip.split) == ({"cello", "solo"}, "g 1", "val")
    assert "columns that are not used: Mic." in capsys.readouterr().err


def test_a_released_tables_other_columns_change_nothing(read, folder):
    path = folder / "clips/a.wav"
    [clip] = read(f"file,path,class,labels,subset,start,solo\nb,{path},x,cello,strings,1999,1")
    assert (clip.path, clip.labels, clip.split, clip.span) == (path, {"cello"}, None, None)


@pytest.mark.parametrize(
    "text",
    [
        "path,cello,flute,oboe\na,1,?,0\nb,,TRUE,NaN",
        "path,instrument,present\na,cello,1\na,oboe,0\na,flute,?\nb,flute,yes",
    ],
)
def test_unknown_is_not_absent(read, text):
    clips = read(text)
    assert labels(clips) == PLAIN
    assert [clip.known for clip in clips] == [{"cello", "oboe"}, {"flute"}]


def test_a_question_mark_among_labels_leaves_the_rest_unknown(read):
    assert [clip.known for clip in read("path,labels\na,cello;?\nb,flute")] == [{"cello"}, None]


def test_times(read):
    clips = read("path;labels;Start (s);End (s)\na;x;0,5;1:02.5\na;x;1:00:00;61:00\nb;x;;")
    assert [clip.span for clip in clips] == [(0.5, 62.5), (3600, 3660), None]
    assert read("path,labels,onset,duration\na,x,0.1,0.2")[0].span == (0.1, 0.3)


@pytest.mark.parametrize(
    "text",
    [
        'path,labels,start,end\na,x,"1,190.5","2,400"',
        "path;labels;start;end\na;x;1.190,5;2.400",
        "path;labels;start;end\n;;[s];[s]\na;x;1 190,5;2\xa0400\nSumme;;1190,5;2400",
        "path,labels,start,end\n,,(ms),(ms)\na,x,1190500,2400000",
        "path,labels,Start (ms),Length (m:s)\na,x,1190500,20:09.5",
    ],
)
def test_units_and_thousands(read, text):
    assert [clip.span for clip in read(text)] == [(1190.5, 2400)]


def test_a_label_on_each_line_of_a_cell(read):
    assert labels(read('path,labels\na,"cello\nflute"')) == [("a", {"cello", "flute"})]


def test_a_file_named_total_is_not_dropped(read, folder, write_tone):
    write_tone(folder / "clips/total.wav")
    with pytest.raises(InstrecError, match="could be a total or a file"):
        read("path,cello\na,1\ntotal,0")
    assert len(read("path,cello\na,1\ntotal.wav,0")) == 2


def test_a_workbook(folder):
    rows = [["My clips"], ["File", "Label", "Start", "End", "Group"]]
    rows += [
        ["a", "cello", 0.5, datetime.time(1, 30), 7],
        ["b", None, 0, datetime.time(0, 1, 5), 7.0],
    ]
    book = workbook(path := folder / "my clips.xlsx", clips=rows, notes=[["Bring cables"]])
    book["clips"]["D3"].number_format = "h:mm"  # What Excel makes of a typed 1:30.
    book["clips"].merge_cells("B3:B4")
    book.save(path)
    (folder / "~$my clips.xlsx").write_text("Excel's lock")
    assert [(c.labels, c.span, c.group) for c in list_folder(folder)] == [
        ({"cello"}, (0.5, 90), "7"),
        ({"cello"}, (0, 65), "7"),
    ]
    workbook(path, one=rows, two=rows)
    with pytest.raises(InstrecError, match=r"several sheets .* one, two"):
        list_folder(folder)
    workbook(path, one=[["path", "labels"], ["a", "=A1"]])
    with pytest.raises(InstrecError, match=r"line 2: .*formula without a result"):
        list_folder(folder)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InstrecError, match="not a readable"):
        list_folder(folder)


def test_several_tables_need_a_choice(read, folder, tmp_path_factory):
    read("path,labels\na,cello", "one.csv")
    with pytest.raises(InstrecError, match=r"several label tables: one\.csv, two\.tsv"):
        read("path\tlabels\nb\tflute", "two.tsv")
    assert labels(list_folder(folder, Path("two.tsv"))) == PLAIN[1:]
    (elsewhere := tmp_path_factory.mktemp("tables") / "x.csv").write_text("path,labels\na,cello")
    assert labels(list_folder(folder, elsewhere)) == PLAIN[:1]
    assert labels(list_folder(folder, folder)) == [("a", {"clips"}), ("b", {"clips"})]
    assert labels(read("path,labels\na,cello\nb,flute")) == PLAIN


def test_another_table_never_makes_a_folder_the_class_in_silence(read, folder, write_tone, capsys):
    with pytest.raises(InstrecError, match=r"other\.csv, line 1: expected"):
        read("Datei;Klang\na.wav;Cello", "other.csv")
    write_tone(folder / "flute/c.wav")
    assert labels(list_folder(folder))[-1] == ("c", {"flute"})
    assert "other.csv" in capsys.readouterr().err


def test_remarks_on_the_files_leave_the_folders_as_classes(read, folder, write_tone):
    write_tone(folder / "flute/c.wav")
    assert labels(read("file,bpm,looped\nc,120,1\na,90,0", "info.csv"))[-1] == ("c", {"flute"})


def test_a_name_that_fits_two_files_or_another_folder_is_refused(read, folder, write_tone):
    write_tone(folder / "more/a.wav")
    with pytest.raises(InstrecError, match="could be"):
        read("path,labels\na.wav,cello")
    with pytest.raises(InstrecError, match="no file"):
        read("path,labels\nmore/b.wav,cello")


def test_audacitys_label_files(read, folder, capsys):
    text = "0.000000\t10.000000\tCello\n\\\t100\t900\n3\t3\tpoint\n5\t20\tflute\n5\t20\tsolo\n"
    clips = read(text + "19,9\t30\toboe\n", "clips/a.txt")
    assert [(clip.labels, clip.span, clip.known) for clip in clips] == [
        ({"cello"}, (0, 10), {"cello", "oboe"}),
        ({"flute", "solo"}, (5, 20), {"flute", "solo", "oboe"}),
        ({"oboe"}, (19.9, 30), None),
    ]
    said = capsys.readouterr().err
    assert "1 point labels" in said and "1 audio files have none" in said
    assert folder / "clips/a.txt" in label_files(folder)


@pytest.mark.parametrize("nothing", ["NaN", "nan", "N/A", "#N/A", "NA", "none", "NULL", "-"])
def test_nothing_is_no_instrument(read, capsys, nothing):
    assert labels(read(f"path,labels\na,{nothing}\nb,Na")) == [("a", set()), ("b", {"na"})]
    assert f"no instrument: {nothing!r}" in capsys.readouterr().err


def test_labels_that_merge_are_named(read, capsys):
    read("path,labels\na,French Horn;C#\nb,french-horn;C")
    assert capsys.readouterr().err == ""
    read("path,labels\na,organ 8'\nb,organ 8°;organ (8)")
    assert """one class, organ_8: "organ 8'", 'organ (8)'.""" in capsys.readouterr().err


def test_a_released_model_gets_its_own_names(read, capsys):
    text = "path,labels\na,harmonica C#;सितार\nb,none"
    old = ["harmonica_c", "none", "स_त_र"]  # As version 0.1 lists them.
    assert labels(read(text, model_classes=old)) == [("a", {old[0], old[2]}), ("b", {"none"})]
    assert "'harmonica C#' as harmonica_c" in capsys.readouterr().err
    assert read(text, model_classes=["harmonica_c", "सितार"])[0].labels == {"harmonica_c#", "सितार"}


@pytest.mark.parametrize(
    ("label", "codec", "name"),
    [
        ("フルート", "cp932", "Shift JIS"),
        ("笛", "cp932", "Shift JIS"),
        ("琴", "cp932", "Shift JIS"),
        ("三味線", "cp932", "Shift JIS"),
        ("clarinet B♭", "cp932", "Shift JIS"),
        ("二胡", "gbk", "GBK"),
        ("琵琶", "cp950", "Big5"),
        ("가야금", "cp949", "EUC-KR"),
        ("флейта", "cp1251", "Windows-1251"),
        ("λύρα", "cp1253", "Windows-1253"),
        ("ขลุ่ย", "cp874", "Windows-874"),
        ("trąbka", "cp1250", "Windows-1250"),
        ("flûte", "mac_roman", "Mac Roman"),
        ("Flöte", "cp850", "DOS 850"),
    ],
)
def test_another_code_page_is_refused_by_name(read, label, codec, name):
    with pytest.raises(InstrecError, match=rf"(?s)line 2: .*{name}[^(]*\({label}\)"):
        read(f"path,labels\na,{label}", encoding=codec)
    assert labels(read(f"path,labels,notes\na,cello,{label}", encoding=codec)) == PLAIN[:1]


@pytest.mark.parametrize(
    "label", ["flûte à bec", "percussão", "jouhikkoääni", "viola d\u2019amore"]
)
def test_western_labels_are_read_and_the_guess_is_said(read, capsys, label):
    text = f"path,labels\na,{label}"
    assert read(text, encoding="cp1252") == read(text)
    assert capsys.readouterr().err.count("Windows-1252") == 1


def test_no_output_replaces_a_table_that_is_read(read, folder):
    read("path,duration,instruments,timeline,Class\na,1,tuba,,cello", "tags.csv")
    assert label_files(folder) == [folder / "tags.csv"]
    workbook(folder / "x.xlsx", clips=[["path", "labels"]])
    (folder / "clips/a.txt").write_text("0\t1\tcello\n")
    for name in ("tags.csv", "x.xlsx", "clips/a.txt"):
        with pytest.raises(InstrecError, match="not overwritten"):
            check_outputs([Output(folder / name, is_results)])


def test_a_pasted_name_may_have_a_no_break_space(read, folder, write_tone):
    write_tone(folder / "take one.wav", seconds=0.01)
    assert labels(read("path,labels\ntake\xa0one.wav,oboe")) == [("take one", {"oboe"})]
