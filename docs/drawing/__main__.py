"""Redraws the manual's pictures, and refreshes the gallery's answers.

`python docs/drawing` does them all. `python docs/drawing speed gallery/bakery` does those two.
"""

import importlib
import sys

from gallery import ENTRIES, run_example
from matplotlib.figure import Figure
from style import DOCS, EXAMPLES, pixels, save, styled

from pyomo_sd.storage.files import write_text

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
NAMES = [*PICTURES, *(f"gallery/{name}" for name in ENTRIES)]


def redraw_picture(name: str) -> None:
    drawn = importlib.import_module(PICTURES[name]).draw()
    save(pixels(drawn) if isinstance(drawn, Figure) else drawn, DOCS / "pictures" / f"{name}.png")


def refresh_entry(name: str) -> None:
    printed, run = run_example(name)
    write_text(DOCS / "gallery" / "answers" / f"{name}.txt", printed)
    save(pixels(ENTRIES[name](run)), DOCS / "gallery" / "pictures" / f"{name}.png")


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        raise SystemExit(f"There is no picture {min(unknown)}. Choose from {', '.join(NAMES)}.")
    sys.path.append(str(EXAMPLES))
    for name in names or NAMES:
        with styled():
            if name in PICTURES:
                redraw_picture(name)
            else:
                refresh_entry(name.removeprefix("gallery/"))
        print(f"Drew {name}.")


if __name__ == "__main__":
    main(sys.argv[1:])
