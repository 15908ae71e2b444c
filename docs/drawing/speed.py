"""Our times beside the peers'. Every figure is read from the tables of the performance page."""

import math
import re
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from style import BLUE, DOCS, GREY, INK, ORANGE, PALE, canvas

# Under each heading: how a row of the page starts, and what the picture calls it.
ROWS = {
    "Textbook problems": {
        "lands3, 4096": "lands3, 4,096 outcomes",
        "storm, 1024": "storm, 1,024 outcomes",
        "ssn, 1024": "ssn, 1,024 outcomes",
        "lshaped": "Farmer, 1,000 scenarios *",
        "stocfor2": "stocfor2, 64 scenarios",
    },
    "Planning models": {
        "capacity-100": "Capacity expansion, 100 scenarios",
        "purchases-500": "Hourly contracts, 500 scenarios",
        "purchases-50": "Hourly contracts, 50 scenarios",
        "purchases-2": "Hourly contracts, 2 scenarios",
        "microgrid": "Microgrid, 20 scenarios",
        "microgrid-2": "Microgrid, 2 scenarios",
    },
    "Integer models": {
        "commitment-100": "Unit commitment, 100 scenarios",
        "network-200": "Network design, 200 scenarios",
        "sslp-100": "Server location, 100 scenarios",
        "sizes": "sizes, 10 scenarios",
        "semi": "semi, 2 scenarios",
    },
    "Multistage problems": {
        "12 months": "Four reservoirs, 12 months †",
        "120 months:": "Four reservoirs, 120 months †",
        "pltexpa-4-16": "pltexpa, 4 stages",
    },
}
PEERS = (
    "The peer is HiGHS on the extensive form, unless the row is marked.\n"
    "* mpi-sppy's L-shaped method.   † Textbook SDDP on HiGHS, to the same lower bound."
)
_OURS, _PEER = re.compile(r"^Ours"), re.compile(r"HiGHS|peer|Its seconds")
_TIME = re.compile(r"(?:.*: )?(over )?(?:([\d.,]+)% at )?(\d[\d.,]*)(?: s)?")


class Time(NamedTuple):
    seconds: float
    is_unfinished: bool  # the run was stopped, so its true time is longer
    gap: float | None  # in percent, where it was stopped


def read_time(cell: str) -> Time:
    """From `1.5`, `1.5 s`, `over 120` or `24% at 58 s`."""
    if not (found := _TIME.fullmatch(cell)):
        raise ValueError(f"The performance page has {cell!r} where a time should be.")
    over, gap, seconds = (part and part.replace(",", "") for part in found.groups())
    return Time(float(seconds), bool(over or gap), float(gap) if gap else None)


def read_times(page: str, start: str) -> tuple[Time, Time]:
    """Ours and the peer's, from the first row that starts so in a table with both."""
    for table in re.findall(r"(?:^\|.*\n)+", page, re.MULTILINE):
        header, _, *rows = (
            [cell.strip() for cell in line.replace("`", "").strip("|").split("|")]
            for line in table.splitlines()
        )
        columns = [
            next((k for k, name in enumerate(header) if side.search(name)), None)
            for side in (_OURS, _PEER)
        ]
        for row in rows if None not in columns else ():
            if re.match(rf"{re.escape(start)}(?![\w-])", row[0]):
                return read_time(row[columns[0]]), read_time(row[columns[1]])
    raise ValueError(f"No table of times on the performance page has the row {start!r}.")


def verdict(ours: Time, peer: Time) -> tuple[str, bool]:
    """In words, and whether we are behind."""
    if ours.is_unfinished and peer.is_unfinished:
        if ours.gap is None or peer.gap is None:
            return "neither finished", False
        return f"gap {ours.gap:g}%, its {peer.gap:g}%", ours.gap > peer.gap
    ratio = peer.seconds / ours.seconds
    if (peer.is_unfinished and ratio < 0.8) or (ours.is_unfinished and ratio > 1.25):
        return "stopped too soon to tell", False
    if 0.8 <= ratio <= 1.25:
        return "about level", ours.is_unfinished
    is_behind = ratio < 1
    times = 1 / ratio if is_behind else ratio
    if ours.is_unfinished or peer.is_unfinished:
        figure = f"over {math.floor(times)}"
    else:
        figure = f"{times:.2g}" if times < 10 else f"{times:.0f}"
    return f"{figure}\N{MULTIPLICATION SIGN} {'slower' if is_behind else 'faster'}", is_behind


def draw() -> Figure:
    (path,) = DOCS.rglob("performance.md")
    page, figure = path.read_text("utf-8"), canvas(7.0)
    axes, place, names = figure.subplots(), 0.0, {}
    for heading, rows in ROWS.items():
        names[place] = heading
        for start, name in rows.items():
            names[place := place + 1] = name
            _draw_row(axes, place, *read_times(page, start))
        place += 1.4
    axes.set(xscale="log", ylim=(place - 0.7, -0.6), xlabel="Seconds on one core (log scale)")
    axes.set_yticks(list(names), list(names.values()), fontsize=10)
    for label in axes.get_yticklabels():
        label.set_fontweight("bold" if label.get_text() in ROWS else "normal")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(which="both", length=0)
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.grid(axis="x")
    keys = {
        "pyomo-sd": _marker(BLUE, "o", False),
        "the peer": _marker(ORANGE, "s", False),
        "stopped unfinished: the true time is longer": _marker(GREY, ">", True),
    }
    handles = [Line2D([], [], label=label, **marker) for label, marker in keys.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=3, handletextpad=0.1)
    figure.supxlabel(PEERS, x=0.015, ha="left", fontsize=9.5, color=GREY)
    return figure


def _draw_row(axes: Axes, place: float, ours: Time, peer: Time) -> None:
    axes.plot([ours.seconds, peer.seconds], [place] * 2, color=PALE, linewidth=4)
    apart = 0.2 * (0.7 < ours.seconds / peer.seconds < 1.4)  # or one would hide the other
    axes.plot(peer.seconds, place + apart, **_marker(ORANGE, "s", peer.is_unfinished))
    axes.plot(ours.seconds, place - apart, **_marker(BLUE, "o", ours.is_unfinished))
    words, is_behind = verdict(ours, peer)
    look = {"color": ORANGE if is_behind else INK, "fontsize": 10, "va": "center"}
    axes.text(1.02, place, words, transform=axes.get_yaxis_transform(), **look)


def _marker(colour: str, shape: str, is_unfinished: bool) -> dict[str, object]:
    hollow = {"marker": ">", "markerfacecolor": "white", "markeredgewidth": 1.6}
    return {"color": colour, "linestyle": "", "markersize": 7.5} | (
        hollow if is_unfinished else {"marker": shape}
    )
