"""Which method to choose. The questions are those of `pyomo_sd/api/choice.py`, in its order."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch
from style import BLUE, GREY, INK, PALE, WIDTH, canvas

# A question, the method if the answer is yes, and what that method does.
QUESTIONS = [
    (
        "Are there just two stages?",
        "compromise",
        "Solves a short list of outcomes exactly.\nOtherwise it samples, to a stated gap.",
    ),
    (
        "Did you set the option tree,\nbranching or samples?",
        "ef *",
        "Solves the scenario tree that you\ndescribed, as one extensive form.",
    ),
    (
        "Is the tree of all outcomes\nsmall enough to write out?",
        "ef *",
        "Solves the whole tree, with\ndeterministic bounds.",
    ),
    (
        "Are the outcomes discrete, or\nis the horizon long?",
        "sddp †",
        "Trains a policy stage by stage, so long\nhorizons stay within reach.",
    ),
]
OTHERWISE = "bounding ‡", "Gives deterministic bounds, even\nunder continuous distributions."
FOOTNOTES = (
    "* Or sddp, where the tree is large and is better solved stage by stage.\n"
    "† Unless you give a risk, or the stages depend on too much of the past.\n"
    "‡ Or sddp, or ef on a sampled tree, where bounding cannot take the problem."
)
BY_NAME = {
    "bounding": "for certain bounds on two stages, with few uncertain parameters",
    "sd": "for a good decision soon, with no bound on the optimum",
    "sddp": "for a policy that decides every later stage too",
}
_HEIGHT, _STEP, _BOX = 6.85, 0.92, 0.62
_QUESTION, _ANSWER = (0.15, 2.7), (3.45, 4.4)  # each column's left edge and width


def draw() -> Figure:
    figure = canvas(_HEIGHT)
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(_HEIGHT, 0))
    axes.set_axis_off()
    left, middle = _QUESTION[0], _QUESTION[0] + _QUESTION[1] / 2
    axes.text(left, 0.3, "If you name no method, one is chosen like this", weight="bold", size=11)
    y = 0.82
    for question, method, meaning in QUESTIONS:
        _box(axes, _QUESTION, y, PALE)
        axes.text(middle, y, question, ha="center", va="center")
        _arrow(axes, (sum(_QUESTION), y), (_ANSWER[0], y))
        axes.text(sum(_QUESTION) + 0.14, y - 0.07, "yes", color=GREY, size=10)
        axes.text(middle + 0.1, y + _STEP / 2, "no", color=GREY, size=10, va="center")
        if question != QUESTIONS[-1][0]:
            _arrow(axes, (middle, y + _BOX / 2), (middle, y + _STEP - _BOX / 2))
        _answer(axes, y, method, meaning)
        y += _STEP
    _arrow(axes, (middle, y - _STEP + _BOX / 2), (_ANSWER[0], y), "angle,angleA=90,angleB=0")
    _answer(axes, y, *OTHERWISE)
    axes.text(left, y + 0.45, FOOTNOTES, color=GREY, size=9.5, va="top", linespacing=1.35)
    axes.text(left, y := y + 1.35, "Name one yourself", weight="bold", size=11)
    for method, purpose in BY_NAME.items():
        axes.text(left, y := y + 0.25, method, color=BLUE, weight="bold")
        axes.text(left + 1.05, y, purpose)
    return figure


def _answer(axes: Axes, y: float, method: str, meaning: str) -> None:
    _box(axes, _ANSWER, y, "#e5f1f9", BLUE)
    axes.text(_ANSWER[0] + 0.12, y, method, color=BLUE, weight="bold", va="center", size=11)
    axes.text(_ANSWER[0] + 1.4, y, meaning, color=INK, va="center", size=10)


def _box(axes: Axes, column: tuple[float, float], y: float, fill: str, edge: str = "none") -> None:
    corner, rounding = (column[0], y - _BOX / 2), "round,pad=0,rounding_size=0.08"
    axes.add_patch(FancyBboxPatch(corner, column[1], _BOX, rounding, fc=fill, ec=edge))


def _arrow(
    axes: Axes, start: tuple[float, float], end: tuple[float, float], path: str = "arc3"
) -> None:
    look = {"arrowstyle": "-|>", "color": GREY, "shrinkA": 0, "shrinkB": 0, "connectionstyle": path}
    axes.annotate("", end, start, arrowprops=look)
