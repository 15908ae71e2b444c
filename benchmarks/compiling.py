"""The first run after installing, beside later ones, and whether the kernel's loops are vectorised.

`python benchmarks/compiling.py` starts from an empty cache, and times whole processes. It fails if
the README's example first takes over twice as long as it does with the kernel compiled, if that
compiling takes over 30 s, or if a loop has no packed arithmetic.
"""

import os
import re
import sys
import tempfile
import time
from pathlib import Path

from common import example, header, row, run_python

ROOT = Path(__file__).resolve().parents[1]
PACKED = re.compile(
    r"^\s*v?(?:fn?m(?:add|sub)\d+|mul|add|sub|div|cmp\w*)pd\s.*mm|\.2d", re.MULTILINE
)
LOOPS = {
    "inverse": ("_forward_through_updates", "solve_backward"),
    "dual_simplex": ("leaving_row", "_gather_candidates", "_update_duals", "_update_primal"),
}
_MOST_WAITING = 600


def first_runs(folder: Path) -> bool:
    """The second run follows the first at once, and the last follows the background process."""
    from pyomo_sd.runtime.compiling.locks import locked

    os.environ.update(NUMBA_CACHE_DIR=str(folder), PYOMO_SD_COMPILE="background")
    code = (ROOT / "README.md").read_text().split("```python\n")[1].split("```")[0]
    first, second = run_python("-c", code), run_python("-c", code)
    started = time.perf_counter()
    with locked(next(folder.rglob("background.lock")), _MOST_WAITING):
        waited = second.seconds + time.perf_counter() - started
    is_filled = any(folder.rglob("*solve_batch*.nbc"))
    last = run_python("-c", code)
    header("The README's example", "Seconds", "Times the last")
    for title, run in (("First run", first), ("Second, at once", second), ("Compiled", last)):
        row(title, f"{run.seconds:.1f}", f"{run.seconds / last.seconds:.2f}")
    print(f"\nThe background process ended {waited:.0f} s after the first run.")
    is_same = len({re.sub(r"[\d.]+ s\)", "", run.output) for run in (first, second, last)}) == 1
    print("All three print the same answer." if is_same else "The printed answers differ.")
    return is_filled and first.seconds <= 2 * min(second.seconds, last.seconds)


def compiling() -> bool:
    """In this process, since code from the cache cannot be inspected."""
    import pyomo_sd as sd
    from pyomo_sd.engine import kernel

    os.environ["PYOMO_SD_COMPILE"] = "wait"
    model, started = example("newsvendor").scenario_creator(), time.process_time()
    sd.solve(model, gap=0.01, workers=1)
    print(
        f"A solve that waits to compile took {(seconds := time.process_time() - started):.1f} s.\n"
    )
    header("Loop", "Packed arithmetic instructions")
    counts = []
    for module, names in LOOPS.items():
        for name in names:
            code = "".join(getattr(getattr(kernel, module), name).inspect_asm().values())
            counts.append(len(PACKED.findall(code)))
            row(name, counts[-1])
    print()
    return seconds <= 30 and all(counts)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as own, tempfile.TemporaryDirectory() as users:
        os.environ["NUMBA_CACHE_DIR"] = own
        sys.exit(int(not all([compiling(), first_runs(Path(users))])))
