"""The file that `--plot` names."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from trimstream.core._seam import new_figure, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_plot(path: str | None) -> None:
    """Refuse before any work if matplotlib is missing, or cannot write this format."""
    if path is None:
        return
    supported_formats = new_figure().canvas.get_supported_filetypes()
    if _picture_format(path) not in supported_formats:
        raise ValueError(f"cannot draw {path}: use .png, .svg, .pdf or .jpg")


def save_plot(figure: Figure, path: str) -> None:
    with replacing(path) as stream:
        figure.savefig(stream, format=_picture_format(path))


def _picture_format(path: str) -> str:
    """The name's ending. A name such as "plot" or "share0.05" has none, and gets a PNG."""
    ending = Path(path).suffix.removeprefix(".").lower()
    return ending if ending.isalpha() else "png"
