"""Turning matplotlib figures into images that a page can hold."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from threading import Lock
from typing import Any, ParamSpec

import matplotlib
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PINK, BLACK, GREY = "#56B4E9", "#CC79A7", "#222222", "#8A8A8A"

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # spares a slow search for a free place
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E8E8E8",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "areaframe",
    # A user's dollar signs are not mathematics.
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
}
LONGEST_LABEL = 28

_one_at_a_time = Lock()  # matplotlib's settings are global, and a worker may have threads
Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Image:
    """A picture as a data address, with words for those who cannot see it."""

    source: str
    alt: str


def picture(
    kind: str,
) -> Callable[[Callable[Arguments, tuple[Figure, str]]], Callable[Arguments, Image]]:
    """Decorate a function that returns a figure and its description; `kind` is "svg" or "png"."""

    def decorate(draw: Callable[Arguments, tuple[Figure, str]]) -> Callable[Arguments, Image]:
        @wraps(draw)
        def render(*arguments: Arguments.args, **options: Arguments.kwargs) -> Image:
            content = io.BytesIO()
            with _one_at_a_time, matplotlib.rc_context(STYLE), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                figure, alt = draw(*arguments, **options)
                unstamped = {"Date": None, "Creator": None} if kind == "svg" else {"Software": None}
                figure.savefig(content, format=kind, dpi=130, metadata=unstamped)
            media = "svg+xml" if kind == "svg" else kind
            return Image(
                f"data:image/{media};base64,{base64.b64encode(content.getvalue()).decode()}", alt
            )

        return render

    return decorate


def label(text: str) -> str:
    """Fit a user's text to an axis. SVG cannot hold control characters."""
    plain = "".join(character if character.isprintable() else " " for character in text)
    return plain if len(plain) <= LONGEST_LABEL else plain[: LONGEST_LABEL - 1] + "…"
