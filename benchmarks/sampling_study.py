"""The bias of small samples of `ssn`, beside that found by Freimer, Thomas and Linderoth.

`python benchmarks/sampling_study.py`. It prints each difference from the published figure, and
marks those that the two half-widths do not account for.
"""

from common import header, read, row

import pyomo_sd as sd

# Perceived and actual cost of samples of 50 outcomes, each with its half-width.
PUBLISHED = {
    "iid": ((4.5957, 0.5450), (14.0593, 0.3396)),
    "antithetic": ((4.8005, 0.5866), (14.1261, 0.3873)),
    "lhs": ((9.0945, 0.4887), (10.2504, 0.0791)),
}


def main() -> None:
    found = sd.study(read("ssn"), sizes=[50], samplings=list(PUBLISHED), evaluation_samples=1024)
    header("Sampling", "Perceived", "Published", "Difference", "Actual", "Published", "Difference")
    for trial in found.trials:
        cells = []
        for own, (value, width) in zip(
            (trial.perceived, trial.actual), PUBLISHED[trial.sampling], strict=True
        ):
            cells += [f"{own.value:.2f} ± {own.half_width:.2f}", f"{value:.2f} ± {width:.2f}"]
            is_apart = abs(own.value - value) > own.half_width + width
            cells.append(f"{own.value - value:+.2f}" + " (not reproduced)" * is_apart)
        row(trial.sampling, *cells)
    print(f"\n{found}")


if __name__ == "__main__":
    main()
