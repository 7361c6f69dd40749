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


def render(template: str, **values: Any) -> str:
    loader = jinja2.PackageLoader("instrec.reports")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    return environment.get_template(template).render(values)


def png(figure: "Figure") -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=90)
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
    caption: str
    samples: np.ndarray
    sample_rate: int

    def flac(self) -> bytes:
        level = max(float(np.abs(self.samples).max()), 1e-4)
        buffer = io.BytesIO()
        soundfile.write(buffer, 0.9 * self.samples / level, self.sample_rate, format="FLAC")
        return buffer.getvalue()


@dataclass
class Report:
    """`plots` are PNG files by title."""

    title: str = ""
    config: str = ""
    tables: list[ReportTable] = field(default_factory=list)
    plots: dict[str, bytes] = field(default_factory=dict)
    sounds: list[Sound] = field(default_factory=list)
    sounds_title: str = ""
    notes: list[str] = field(default_factory=list)

    def html(self) -> str:
        return render("run.html", report=self, encode=lambda data: base64.b64encode(data).decode())

    def log(self, run: Any) -> None:
        """Send everything to a W&B run."""
        import wandb
        from PIL import Image

        media: dict[str, Any] = {
            title: wandb.Image(Image.open(io.BytesIO(data))) for title, data in self.plots.items()
        }
        for table in self.tables:
            media[table.title] = wandb.Table(list(table.header), [list(row) for row in table.rows])
        if self.sounds:
            media["audio"] = [
                wandb.Audio(sound.samples, sound.sample_rate, sound.caption)
                for sound in self.sounds
            ]
        run.log({f"report/{snake_case(title)}": value for title, value in media.items()})


def _text(cell: str | float | None) -> str:
    if isinstance(cell, float) and not (cell.is_integer() and cell > 1):
        return f"{cell:.3f}"
    return "" if cell is None else cell if isinstance(cell, str) else str(int(cell))
