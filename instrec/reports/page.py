"""A report: tables, plots and sounds, written as one HTML page or sent to W&B."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import soundfile

from instrec.instruments import snake_case

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 120
_CSS_DPI = 96


def render(template: str, **values: Any) -> str:
    loader = jinja2.PackageLoader("instrec.reports")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    return environment.get_template(template).render(values)


def png(figure: "Figure") -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


@dataclass(frozen=True)
class ReportTable:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]
    printed: bool = False

    def text_rows(self) -> list[list[str]]:
        return [[_text(cell) for cell in row] for row in self.rows]


@dataclass(frozen=True)
class Sound:
    """Sounds that have `cells`, by column, are the rows of a table in W&B."""

    caption: str
    samples: np.ndarray
    sample_rate: int
    cells: dict[str, str | float] = field(default_factory=dict)

    def flac(self) -> bytes:
        level = max(float(np.abs(self.samples).max()), 1e-4)
        buffer = io.BytesIO()
        soundfile.write(buffer, 0.9 * self.samples / level, self.sample_rate, format="FLAC")
        return buffer.getvalue()


@dataclass
class ReportSection:
    """`plots` are PNG files, which stand side by side where the page is wide enough."""

    title: str
    plots: list[bytes] = field(default_factory=list)
    sounds: list[Sound] = field(default_factory=list)
    note: str = ""


@dataclass
class Report:
    title: str = ""
    config: str = ""
    tables: list[ReportTable] = field(default_factory=list)
    sections: list[ReportSection] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def html(self) -> str:
        return render("run.html", report=self, encode=_encode, width=_css_width)

    def log(self, run: Any) -> None:
        """Send everything to a W&B run."""
        import wandb
        from PIL import Image

        media: dict[str, Any] = {}
        for table in self.tables:
            media[table.title] = wandb.Table(list(table.header), [list(row) for row in table.rows])
        for section in self.sections:
            if images := [wandb.Image(Image.open(io.BytesIO(data))) for data in section.plots]:
                media[section.title] = images if images[1:] else images[0]
            sounds = section.sounds
            audio = [wandb.Audio(each.samples, each.sample_rate, each.caption) for each in sounds]
            if sounds and sounds[0].cells:
                rows = [[a, *each.cells.values()] for a, each in zip(audio, sounds, strict=True)]
                media[section.title] = wandb.Table(["audio", *sounds[0].cells], rows)
            elif sounds:
                media["audio"] = [*media.get("audio", ()), *audio]
        run.log({f"report/{snake_case(title)}": value for title, value in media.items()})


def _encode(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _css_width(image: bytes) -> int:
    """A PNG file's header has its width in these four bytes."""
    return round(int.from_bytes(image[16:20]) * _CSS_DPI / _DPI)


def _text(cell: str | float | None) -> str:
    if isinstance(cell, float) and not (cell.is_integer() and cell > 1):
        return f"{cell:.3f}"
    return "" if cell is None else cell if isinstance(cell, str) else str(int(cell))
