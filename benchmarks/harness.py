"""Timing on a noisy machine, and figures with their targets."""

import itertools
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

DATA = Path(__file__).parents[2] / "shared" / "data"


@dataclass
class Figure:
    name: str
    measured: str
    target: str = ""
    met: bool | None = None

    def __str__(self):
        verdict = {None: "", True: "yes", False: "**no**"}[
            None if self.met is None else bool(self.met)
        ]
        return f"| {self.name} | {self.measured} | {self.target} | {verdict} |"


def real_input(name):
    """The path, or None after saying that its figures are left out."""
    if (DATA / name).exists():
        return DATA / name
    print(Figure(name, f"skipped: not in {DATA}"))
    return None


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def race(contenders, rounds=5, warm_up=True):
    """Median seconds of each, run in turn so that a slow spell hits all alike."""
    times = {name: [] for name in contenders}
    for _ in range(rounds + warm_up):
        for name, call in contenders.items():
            time.sleep(0.15)  # lets the previous contender's threads stop spinning
            times[name].append(timed(call)[0])
    return {name: statistics.median(seconds[warm_up:]) for name, seconds in times.items()}


def peak_gigabytes(code):
    """The peak resident memory of a fresh process that runs the code."""
    report = "print(next(line for line in open('/proc/self/status') if 'VmHWM' in line))"
    output = subprocess.check_output([sys.executable, "-c", f"{code}\n{report}"], text=True)
    return int(output.split()[-2]) * 1024 / 1e9


def random_chain(sites, bond, legs, seed=0):
    """Complex cores of qubits, scaled so that a peer's plain contraction stays in range."""
    rng, bonds = np.random.default_rng(seed), [1, *[bond] * (sites - 1), 1]
    shapes = [(left, *[2] * legs, right, 2) for left, right in itertools.pairwise(bonds)]
    return [rng.normal(0, (4 * bond) ** -0.5, shape).view(complex)[..., 0] for shape in shapes]
