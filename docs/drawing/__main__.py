"""Redraws the manual's pictures: `python docs/drawing` for all, or give the names of some."""

import importlib
import sys

from matplotlib.figure import Figure
from style import DOCS, EXAMPLES, pixels, save, styled

# Each picture in docs/pictures/, and the module that draws it.
PICTURES = {
    "bounds": "bounds",
    "cuts": "cuts",
    "methods": "methods",
    "speed": "speed",
    "bounding": "partition",
    "reservoir": "water",
    "report": "screenshot",
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PICTURES):
        raise SystemExit(f"There is no picture {min(unknown)}. Choose from {', '.join(PICTURES)}.")
    sys.path.append(str(EXAMPLES))
    for name in names or PICTURES:
        with styled():
            drawn = importlib.import_module(PICTURES[name]).draw()
            image = pixels(drawn) if isinstance(drawn, Figure) else drawn
        save(image, path := DOCS / "pictures" / f"{name}.png")
        print(path)


if __name__ == "__main__":
    main(sys.argv[1:])
