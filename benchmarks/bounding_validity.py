"""Each bounding rule on many random small programs whose optimum the extensive form gives.

`python benchmarks/bounding_validity.py [PROGRAMS [RULE ...]]`. It stops at the first round that
breaks `lower <= optimum <= cost of the decision <= upper`, or in which the bounds move apart.
"""

import sys
from pathlib import Path

from pyomo_sd.methods.bounding.options import BOUNDING_RULES

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from test_bounding_properties import check_discrete

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    for rule in sys.argv[2:] or BOUNDING_RULES:
        for seed in range(count):
            check_discrete(seed, rule)
        print(f"{rule}: the bounds held at every round of {count} programs", flush=True)
