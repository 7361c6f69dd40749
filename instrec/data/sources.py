"""Listing the folder that mixtures are made from."""

from dataclasses import dataclass
from pathlib import Path

from instrec.audio import find_audio
from instrec.errors import InstrecError
from instrec.instruments import canonical, snake_case
from instrec.partials.pitch import find_note
from instrec.synthesis.roles import KIT


@dataclass(frozen=True)
class SourceFile:
    """A file, the top folder it is in (its `kind`), and for a note its MIDI pitch or drum key."""

    path: Path
    kind: str
    library: str
    instrument: str = ""
    pitch: int = 0


def list_sources(root: Path) -> list[SourceFile]:
    sources = [
        SourceFile(path, "soundfonts", path.stem)
        for path in sorted(root.glob("soundfonts/[!.]*"))
        if path.suffix.lower() in (".sf2", ".sf3")
    ]
    for kind in ("notes", "stems"):
        sources += [_labelled(path, root, kind) for path in find_audio(root / kind)]
    if not sources:
        raise InstrecError(
            f"There is nothing to play in {root}. It needs notes/LIBRARY/INSTRUMENT/, "
            "stems/LIBRARY/INSTRUMENT/ or soundfonts/; see docs/mixtures.md."
        )
    for kind in ("music", "speech", "noise"):
        for path in find_audio(root / kind):
            sources.append(SourceFile(path, kind, path.relative_to(root).parts[1]))
    return sources


def _labelled(path: Path, root: Path, kind: str) -> SourceFile:
    folders = path.parent.relative_to(root / kind).parts
    if len(folders) < 2:
        raise InstrecError(f"{path} has no label. Put it in {kind}/LIBRARY/INSTRUMENT/.")
    library, instrument = folders[0], canonical(folders[1])
    if kind == "stems":
        return SourceFile(path, kind, library, instrument)
    if instrument == "drums":
        words = snake_case(path.stem).split("_")
        pitch = next((KIT[word] for word in words if word in KIT), None)
        wanted = f"one of {', '.join(KIT)}"
    else:
        pitch, wanted = find_note(path.stem), "its note, such as C4 or Fs3,"
    if pitch is None:
        raise InstrecError(f"The name of {path} must have {wanted} as a word.")
    return SourceFile(path, kind, library, instrument, pitch)
