"""Pictures of a policy: each state variable through the stages, and its marginal value."""

from typing import Any

from pyomo_sd.results.solution import Fan
from pyomo_sd.results.tables import printable

_MOST_PANELS = 6


def fan_plots(fans: tuple[Fan, ...], colours: tuple[str, str]) -> dict[str, Any]:
    shown = fans[:_MOST_PANELS]
    return {
        "states": _panels(shown, "levels", colours[0]),
        "marginal_values": _panels(shown, "marginal_values", colours[1]),
    }


def _panels(fans: tuple[Fan, ...], field: str, colour: str) -> Any:
    from matplotlib.figure import Figure

    figure = Figure((4.8, 1.3 + 1.3 * len(fans)), layout="constrained")
    panels = figure.subplots(len(fans), sharex=True, squeeze=False)[:, 0]
    for axes, fan in zip(panels, fans, strict=True):
        lowest, low, median, high, highest = getattr(fan, field)
        for band, alpha in (((lowest, highest), 0.18), ((low, high), 0.3)):
            axes.fill_between(fan.stages, *band, color=colour, alpha=alpha, linewidth=0)
        axes.plot(fan.stages, median, color=colour, linewidth=1.3)
        axes.set_title(printable(fan.name)[:60], loc="left", fontsize="medium", parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(axis="y", nbins=4)
        axes.locator_params(axis="x", integer=True)
    panels[-1].set_xlabel("Stage")
    figure.supylabel("Level" if field == "levels" else "Worth of one more unit", fontsize="medium")
    return figure
