"""Listing a labelled folder: from a table, from label files, or by its folders."""

from collections.abc import Callable, Sequence
from itertools import filterfalse
from pathlib import Path

from instrec import console
from instrec.audio import find_audio
from instrec.errors import InstrecError
from instrec.files.tables import NoHeaderError
from instrec.labels.clip import Clip
from instrec.labels.columns import SPLIT_NAMES, LabelTable, open_label_table
from instrec.labels.label_files import (
    find_label_files,
    is_label_file,
    label_file_clips,
    pair_by_name,
)
from instrec.labels.names import IRMAS_NAME, LabelNames
from instrec.labels.rows import table_clips
from instrec.labels.spans import mask_overlaps

MANIFEST = "generated.json"

_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods", ".numbers")
_OPTION = "--data.labels FILE (--labels FILE for `evaluate`)"
_Say = Callable[[str], None]


def list_folder(
    folder: Path,
    labels: Path | None = None,
    *,
    model_classes: Sequence[str] = (),
    say: _Say = console.say,
) -> list[Clip]:
    """The labelled clips of a folder.

    Args:
        labels: The table, if it is not to be looked for. The folder itself stands for the names
            of its folders.
        model_classes: The classes of a stored model that the clips are for; see `LabelNames`.
        say: Is told of whatever was passed over or read in a way that may surprise.
    """
    names = LabelNames(model_classes)
    if labels is None:
        clips = _find_labels(folder, names, say)
    elif not (labels := _locate(folder, labels)).is_dir():
        clips = _from_file(labels, folder, names, say)
    elif labels.samefile(folder):
        clips = _from_class_folders(folder, _recordings(folder), names)
    else:
        raise InstrecError(f"{labels} is a folder. Name the table of labels in it.")
    for notice in names.notices():
        say(notice)
    return mask_overlaps(clips, say)


def label_files(folder: Path, labels: Path | None = None) -> list[Path]:
    """Every file that `list_folder` may read labels from, for the inputs of `check_outputs`."""
    if labels:
        return [_locate(folder, labels)]
    return _named_table(folder) or [*_table_files(folder), *find_label_files(_recordings(folder))]


def _locate(folder: Path, labels: Path) -> Path:
    labels = labels.expanduser()
    return folder / labels if not labels.exists() and (folder / labels).exists() else labels


def _from_file(file: Path, folder: Path, names: LabelNames, say: _Say) -> list[Clip]:
    if not is_label_file(file):
        return table_clips(open_label_table(file), folder, names, say)
    if not (paired := pair_by_name([file], _recordings(folder))):
        raise InstrecError(
            f"{file} has the labels of one recording, and none in {folder} has its name. "
            "Name it after the recording, as take.txt for take.wav."
        )
    if len(paths := paired[file]) > 1 and len({path.parent for path in paths}) > 1:
        paired = pair_by_name([file], [p for p in paths if p.parent.samefile(file.parent)])
        if not paired:
            raise InstrecError(f"{file} could be the labels of {paths[0]} or of {paths[1]}.")
    return label_file_clips(paired, folder, names, say)


def _named_table(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if path.name.lower() == "labels.csv"][:1]


def _table_files(folder: Path) -> list[Path]:
    """Files that may be tables, in the folder and one level down. `~$` marks Excel's locks."""
    found = [*folder.glob("[!.~]*.*"), *folder.glob("[!.]*/[!.~]*.*")]
    suffixes = (*_TABLE_SUFFIXES, ".txt")
    tables = [path for path in found if path.suffix.lower() in suffixes and path.is_file()]
    # Generated clips and a run's own lists are no labels of the dataset that they lie in.
    own = ("split.csv", "val_predictions.csv", "test_predictions.csv")
    return sorted(
        path
        for path in tables
        if not path.with_name(MANIFEST).exists()
        and not (path.name in own and path.with_name("config.yaml").exists())
    )


def _find_labels(folder: Path, names: LabelNames, say: _Say) -> list[Clip]:
    for named in _named_table(folder):
        beside = sorted(each for each in folder.glob("[!.~]*.*") if each != named)
        if others := [each.name for each in beside if each.suffix.lower() in _TABLE_SUFFIXES]:
            say(f"The labels are those of {named}, not of {', '.join(others[:5])}.")
        return _from_file(named, folder, names, say)

    audio = _recordings(folder)
    tables, passed_over = _open_tables(folder, audio)
    by_folder = len({_class_folder(folder, path) for path in audio} - {None}) > 1
    answers = [each for each in tables if each.is_answers]
    # A folder that is labelled in any other way may well hold the results of `tag` too.
    if answers and (by_folder or len(answers) < len(tables) or find_label_files(audio)):
        tables = [each for each in tables if not each.is_answers]
        say(
            f"{answers[0].table.path} holds results of `tag`, and is not used. "
            f"If you have corrected it, choose it with {_OPTION}."
        )
    if len(tables) > 1:
        listed = ", ".join(str(each.table.path.relative_to(folder)) for each in tables[:10])
        raise InstrecError(f"{folder} has several label tables: {listed}. Choose with {_OPTION}.")
    if tables:
        clips = table_clips(tables[0], folder, names, say)
        unlisted = len(set(audio).difference(clip.path for clip in clips))
        rest = f" It leaves out {unlisted} audio files." if unlisted else ""
        say(f"The labels are those of {tables[0].table.path}.{rest}")
        return clips

    files = find_label_files(audio)
    paired = {path for paths in files.values() for path in paths}
    # A table without recordings of its name lists them itself.
    is_meant = not by_folder or 2 * len(paired) >= len(audio) or not all(files.values())
    if is_meant and (clips := label_file_clips(files, folder, names, say)):
        unlisted = len(set(audio).difference(paired, (clip.path for clip in clips)))
        rest = f" {unlisted} audio files have none, and are left out." if unlisted else ""
        say(f"The labels are those of {len(files)} label files.{rest}")
        return clips
    if passed_over and not by_folder:
        raise InstrecError(passed_over[0])
    passed_over += [f"{file} holds labelled regions." for file in files]
    if passed_over:
        say(
            f"The folders' names are the labels, and {len(passed_over)} other files are not used. "
            f"{passed_over[0]}"
        )
    return _from_class_folders(folder, audio, names)


def _open_tables(folder: Path, audio: Sequence[Path]) -> tuple[list[LabelTable], list[str]]:
    """The label tables, and for each other table why it is not one."""
    tops = {path.parts[len(folder.parts)] for path in audio}
    tables, passed_over = [], []
    for path in filterfalse(is_label_file, _table_files(folder)):
        top = path.parts[len(folder.parts)]
        is_text = path.suffix.lower() == ".txt"
        if len(tops) > 1 and top in tops and top.lower() not in SPLIT_NAMES:
            passed_over += [] if is_text else [f"{path} lies in one of several folders of audio."]
            continue
        try:
            table = open_label_table(path)
        except NoHeaderError as error:
            passed_over += [] if is_text else [str(error)]
        except InstrecError as error:
            if len(tops) < 2 or path.suffix.lower() not in (".xls", ".ods", ".numbers"):
                raise
            passed_over.append(str(error))
        else:
            # A lone column of yes and no is a remark on the files, such as "looped".
            if len(tops) > 1 and len(table.classes) == 1:
                passed_over.append(f"{path} has no column of labels.")
            else:
                tables.append(table)
    return tables, passed_over


def _recordings(folder: Path) -> list[Path]:
    """Generated clips come in through `extra_train` alone, which keeps them out of the test."""
    generated = {manifest.parent for manifest in folder.rglob(MANIFEST)}
    return [p for p in find_audio(folder) if not (generated and generated.intersection(p.parents))]


def _class_folder(folder: Path, path: Path) -> str | None:
    """train/<class>/ and test/<class>/ is a common layout too."""
    parts = path.parts[len(folder.parts) :]
    if len(parts) == 1:
        return None
    return parts[1] if len(parts) > 2 and parts[0].lower() in SPLIT_NAMES else parts[0]


def _from_class_folders(folder: Path, audio: Sequence[Path], names: LabelNames) -> list[Clip]:
    clips = []
    for path in audio:
        if (label := _class_folder(folder, path)) is None:
            if (text := path.with_suffix(".txt")).exists():
                raise InstrecError(
                    f"{path} has no label. {text.name} lists no labelled regions, or its first "
                    "line is not as Audacity, Sonic Visualiser or Raven saves it."
                )
            raise InstrecError(
                f"{path} has no label. Put each file in a folder named after its instrument, "
                "or list the files in a labels.csv with the columns path and labels."
            )
        parts = path.parts[len(folder.parts) :]
        split = SPLIT_NAMES.get(parts[0].lower()) if len(parts) > 2 else None
        labels, from_irmas = frozenset({names.name(label)}) - {""}, IRMAS_NAME.fullmatch(path.stem)
        clips.append(Clip(path, labels, split=split, predominant=bool(from_irmas)))
    return clips
