"""Writes a figure as PNG, or as PDF or SVG with its text as text and its font inside."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont

from irs_link import InputError
from irs_link.files import replacing

FORMATS = ("png", "pdf", "svg")
FONT = "STIXGeneral"


@dataclass(frozen=True)
class SavedFigure:
    """Shows itself in a notebook."""

    path: Path

    def _repr_png_(self) -> bytes | None:
        return self.path.read_bytes() if _format_of(self.path) == "png" else None

    def _repr_svg_(self) -> str | None:
        return self.path.read_text("utf-8") if _format_of(self.path) == "svg" else None


def checked_formats(formats: Sequence[str]) -> list[str]:
    """PNG, and these."""
    names = [name.strip(" .").lower() for text in formats for name in text.split(",")]
    if unknown := [name for name in names if name not in FORMATS]:
        raise InputError(f"unknown format {unknown[0]}; there are {', '.join(FORMATS)}")
    return list(dict.fromkeys(["png", *names]))


def write_figure(path: Path, figure: Figure) -> SavedFigure:
    """In the format that the name ends in, or else as PNG."""
    kind, content = _format_of(path), io.BytesIO()
    # Publishers refuse the Type 3 fonts that Matplotlib would otherwise put in a PDF.
    with mpl.rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
        figure.savefig(content, format=kind, dpi=200)
    with replacing(path) as draft:
        draft.write_bytes(_with_font(content.getvalue()) if kind == "svg" else content.getvalue())
    return SavedFigure(path)


def _format_of(path: Path) -> str:
    ending = path.suffix.lower().removeprefix(".")
    return ending if ending in FORMATS else "png"


def _with_font(svg: bytes) -> bytes:
    """Matplotlib only names the font, which few machines have."""
    from fontTools import subset  # slow to import, and only SVG needs it

    options, file = subset.Options(), io.BytesIO()
    options.drop_tables += ["FFTM"]
    with subset.load_font(str(findfont(FontProperties(family=[FONT]))), options) as font:
        subsetter = subset.Subsetter(options)
        subsetter.populate(text=svg.decode() + "&<>\"'")
        subsetter.subset(font)
        font.save(file)
    source = f"url(data:font/ttf;base64,{base64.b64encode(file.getvalue()).decode()})"
    style = f"<style>@font-face {{font-family: '{FONT}'; src: {source}}}</style>"
    return svg.replace(b"<defs>", b"<defs>" + style.encode(), 1)
