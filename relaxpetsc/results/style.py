"""The look of every figure: legible in print, and distinguishable without colour."""

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from ..errors import quoted, warn
from .storage import atomic

# Okabe and Ito's colours, each with its own dashes and marker.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", (0, (5, 2)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1.2)), (0, (8, 2, 1, 1, 1, 2)), (0, (3, 3)))
_MARKERS = "os^Dv*"
_GREEK = ("alpha", "beta", "gamma", "eta", "theta", "mu", "rho", "sigma", "tau", "phi", "psi", "omega")
REFERENCE = {"color": "0.72", "linewidth": 4.0, "zorder": 1}
INITIAL = {"color": "0.3", "linewidth": 0.9, "linestyle": ":"}
GROUND = {"facecolor": "#C9B8A0", "edgecolor": "#6B5B45", "linewidth": 0.6, "zorder": 0.9}
WATER = {"color": "#D6EAF8", "linewidth": 0, "zorder": 0.8}
_SHORT_LABEL, _LETTER = 4, 0.085  # letters; and the width of one in inches
_SETTINGS = {
    "font.size": 10, "axes.titlesize": 10, "legend.fontsize": 9, "legend.handlelength": 3.0,
    "legend.framealpha": 0.9, "axes.grid": True, "grid.color": "0.92", "axes.axisbelow": True,
    "lines.linewidth": 1.4, "lines.markersize": 4.5, "text.usetex": False, "pdf.fonttype": 42,
    "axes.formatter.limits": (-5, 5),  # labels of six digits would touch
}  # fmt: skip


def line(index: int, marked: bool = False) -> dict[str, Any]:
    index %= len(_COLOURS)
    marker = {"marker": _MARKERS[index], "markerfacecolor": "white"} if marked else {}
    return {"color": _COLOURS[index], "linestyle": _DASHES[index], **marker}


def symbol(name: str) -> str:
    """A quantity's or a parameter's, in italics or Greek if it is a letter."""
    if name in _GREEK:
        return rf"$\{name}$"
    return f"${name}$" if len(name) == 1 and name.isascii() and name != "_" else name


def literal(text: str, width: int = 70) -> str:
    """Users' text, such that matplotlib draws it as it is and not as mathematics."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.fill(printable, width, max_lines=2, placeholder=" ...").replace("$", r"\$")


@contextmanager
def fonts_for(text: str) -> Iterator[None]:
    """Figures drawn in this block fall back on installed fonts for the letters that the usual one lacks."""
    usual = font_manager.findfont(font_manager.FontProperties())
    missing, families = _lacking(usual, {c for c in text if c.isprintable() and not c.isascii()}), list[str]()
    for path in sorted(font_manager.findSystemFonts()) if missing else ():
        with suppress(Exception):  # FreeType cannot use every font that a system has
            if (rest := _lacking(path, missing)) < missing:
                font_manager.fontManager.addfont(path)
                missing, families = rest, [*families, font_manager.get_font(path).family_name]
    if missing:
        warn(
            f"no installed font has the characters {quoted(''.join(sorted(missing)))}, so the figures "
            "show boxes. Install one (on Debian, fonts-noto-cjk), and redraw them with `plot`."
        )
    with matplotlib.rc_context({"font.family": [*matplotlib.rcParams["font.family"], *families]}):
        yield


def _lacking(font: str, characters: set[str]) -> set[str]:
    known = font_manager.get_font(font).get_charmap() if characters else {}
    return {character for character in characters if ord(character) not in known}


def thin_out_ticks(figure: Figure) -> None:
    """Matplotlib allows each label of x three letters' width, which times in seconds exceed."""
    for axes in figure.axes:
        if isinstance(axes.xaxis.get_major_locator(), AutoLocator):
            labels = axes.xaxis.get_major_formatter().format_ticks(list(axes.get_xticks()))
            if (letters := max(map(len, labels), default=0)) > _SHORT_LABEL:
                inches = axes.get_position().width * figure.get_figwidth()
                axes.locator_params("x", nbins=max(min(int(inches / (_LETTER * (letters + 2))), 9), 2))


@contextmanager
def canvas(size: tuple[float, float]) -> Iterator[Figure]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=size, layout="constrained")


@contextmanager
def drawing(*paths: Path, size: tuple[float, float] = (6.4, 4.0)) -> Iterator[Figure]:
    with canvas(size) as figure:
        yield figure
        thin_out_ticks(figure)
        for path in paths:
            with atomic(path) as file:
                figure.savefig(file, format=path.suffix[1:], dpi=150)
