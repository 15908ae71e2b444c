"""Two workers, and two MPI ranks, beside one core; and what more ranks would give.

`python benchmarks/parallel.py [NAME ...]` needs two idle cores and `mpiexec`. It fails if an answer
differs, or if a speed-up is under 1.7.
"""

import json
import math
import pickle
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from common import INSTANCES, header, read, row

import pyomo_sd as sd
from pyomo_sd.runtime.worker_pool import Job, WorkerPool

GAPS = {"20": 1e-4, "ssn": 0.02}
LEAST = 1.7
# Assumed for the projection: a slow cluster's network.
LATENCY, BYTES_PER_SECOND = 1e-4, 1e9


class Shared(NamedTuple):
    """One job: the seconds of each of its tasks, and the size of all their results."""

    seconds: list[float]
    size: int


def on_one_core(name: str) -> tuple[Any, list[Shared]]:
    jobs, run = [], WorkerPool.run

    def timed(worker_pool: WorkerPool, job: Job, *others: Any) -> None:
        seconds, task = [], job.task

        def timed_task(index: int) -> Any:
            started = time.perf_counter()
            result = task(index)
            seconds.append(time.perf_counter() - started)
            return result

        job.task = timed_task
        run(worker_pool, job, *others)
        jobs.append(Shared(seconds, len(pickle.dumps(job.results))))

    with mock.patch.object(WorkerPool, "run", timed):
        return sd.solve(read(name), gap=GAPS[name], seed=1, workers=1), jobs


def by_command(name: str, launcher: list[str], workers: int) -> dict[str, Any]:
    flags = ["--gap", str(GAPS[name]), "--seed", "1", "--workers", str(workers), "--json"]
    command = [*launcher, sys.executable, "-m", "pyomo_sd", "solve", str(INSTANCES / name), *flags]
    return json.loads(subprocess.check_output(command))


def projected_seconds(total: float, jobs: list[Shared], ranks: int) -> float:
    """Each job takes as long as its busiest rank, and then every rank receives all its results."""
    serial = total - sum(sum(job.seconds) for job in jobs)
    working = sum(max(sum(job.seconds[rank::ranks]) for rank in range(ranks)) for job in jobs)
    talking = sum(LATENCY * math.log2(ranks) + job.size / BYTES_PER_SECOND for job in jobs)
    return serial + working + talking


def main(names: list[str]) -> int:
    mpiexec, passes, projections = str(Path(sys.executable).with_name("mpiexec")), True, []
    header("Instance", "Gap", "One core, s", "Two workers, s", "Ratio", "Two ranks, s", "Ratio")
    for name in names:
        alone, jobs = on_one_core(name)
        cells, expected = [], json.loads(alone.to_json())
        for found in (by_command(name, [], 2), by_command(name, [mpiexec, "-n", "2"], 1)):
            ratio = alone.seconds / found["seconds"]
            cells += [f"{found['seconds']:.1f}", f"{ratio:.2f}"]
            is_same = found | {"seconds": alone.seconds} == expected
            cells[-1] += "" if is_same else " (another answer)"
            passes &= is_same and ratio >= LEAST
        row(name, f"{GAPS[name]:.2%}", f"{alone.seconds:.1f}", *cells)
        shared = sum(sum(job.seconds) for job in jobs if len(job.seconds) > 1)
        ratios = (alone.seconds / projected_seconds(alone.seconds, jobs, n) for n in (2, 64, 1000))
        sizes = f"{max(job.size for job in jobs) / 1e6:.1f}"
        serial = f"{1 - shared / alone.seconds:.1%}"
        projections.append((name, serial, len(jobs), sizes, *(f"{r:.1f}" for r in ratios)))
    print("\nProjected, and not measured:\n")
    header("Instance", "Serial share", "Meetings", "Largest, MB", "2 ranks", "64", "1,000")
    for projection in projections:
        row(*projection)
    return int(not passes)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(GAPS)))
