"""Arcs between ports, by Pyomo's `network.expand_arcs`."""

from typing import Any

from pyomo_sd.errors import ModelError, some_of


def expand_arcs(copy: Any, arcs: list[Any]) -> None:
    from pyomo.network.plugins.expand_arcs import ExpandArcs  # slow to import

    try:
        ExpandArcs().apply_to(copy)
    except (ValueError, KeyError, AttributeError) as error:
        names = some_of(arc.name for arc in arcs)
        raise ModelError(
            f"Pyomo cannot expand the arcs {names}: {error}. Give joined ports the same members."
        ) from error
