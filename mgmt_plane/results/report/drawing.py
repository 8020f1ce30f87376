"""What a report's figures share: their look, and how one gets into the page."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.figure import Figure

INK = "#1c2433"
WIDTH_IN = 10


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The reader's browser sets the text.
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(
            {
                "svg.fonttype": "none",
                "svg.hashsalt": "leoctl",
                "text.parse_math": False,  # A dollar in a user's name is a dollar.
                "font.sans-serif": ["Helvetica", "Arial", "DejaVu Sans"],
                "font.size": 9.5,
                "text.color": INK,
                "axes.titlesize": 10.5,
                "axes.titleweight": "bold",
                "axes.titlelocation": "left",
                "axes.edgecolor": "#8a94a6",
                "axes.spines.top": False,
                "axes.spines.right": False,
                "axes.grid": True,
                "axes.axisbelow": True,
                "grid.color": "#e6e9ef",
                "legend.frameon": False,
                "figure.constrained_layout.use": True,
            }
        )
        yield


def data_url(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", dpi=120, metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"


def printable(text: str) -> str:
    """XML has no place for control characters, nor a legend for a long name."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= 60 else f"{text[:34]}…{text[-25:]}"
