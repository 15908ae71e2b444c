"""What all the pictures share: the colours, the type, and how they are saved."""

import io
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from PIL import Image

from pyomo_sd.storage.files import write_bytes

DOCS = Path(__file__).resolve().parents[1]
EXAMPLES = DOCS.parent / "examples"

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, SKY, YELLOW, PINK = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#56b4e9",
    "#e69f00",
    "#cc79a7",
)
INK, GREY, PALE = "#1c2530", "#66707a", "#e4e8ec"
WIDTH = 8.0  # inches, of which the manual's column shows about 7 at 100 pixels each

STYLE = {
    "font.size": 10.5,
    "text.color": INK,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.dpi": 160,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titlepad": 9,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": PALE,
    "legend.frameon": False,
    "legend.fontsize": 10,
    "lines.linewidth": 1.8,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
}


def canvas(height: float) -> Figure:
    return Figure((WIDTH, height))


def styled() -> object:
    return matplotlib.rc_context(STYLE)


def pixels(figure: Figure) -> Image.Image:
    figure.savefig(data := io.BytesIO(), format="png")
    return Image.open(data).convert("RGB")


def save(image: Image.Image, path: Path) -> None:
    """With a palette, which makes the file a third of the size."""
    small = image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(data := io.BytesIO(), "png", optimize=True)
    write_bytes(path, data.getvalue())
