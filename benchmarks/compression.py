"""Traces of deep products of MPOs: speed against quimb, growth with the chain, and calibration."""

import math
import tracemalloc
from functools import partial

import numpy as np
import quimb.tensor as qtn
from threadpoolctl import threadpool_limits

import kron_trace as kt
from benchmarks import products
from benchmarks.harness import Figure, race, timed
from kron_trace import models

SEEDS = range(10_000, 10_060)  # the method was settled on the seeds below 1,000
QUIMB_METHODS = ["srcmps", "src"]  # its zip-up is wrong on this job, and the others are far slower


@threadpool_limits.wrap(1)  # threaded BLAS only slows it at these sizes
def by_quimb(g, method, rtol):
    """`log tr g⁴` as the squared norm of g², at doubling bonds until two agree."""
    square, logs, bond = g.apply(g, contract=False), [], 8
    while len(logs) < 2 or abs(logs[-1] - logs[-2]) > rtol:
        compressed = qtn.tensor_network_1d_compress(square, bond, cutoff=0.0, method=method)
        logs.append(2 * math.log(compressed.norm()))
        bond *= 2
    return logs[-1]


def gibbs_power():
    g = kt.gibbs(models.heisenberg(50, delta=0), 1.5)
    truth = np.logaddexp(*np.outer([6, -6], products.xx_energies(50))).sum()

    def ours():
        return kt.trace(g**4, rtol=1e-5, seed=0)

    peers = {method: partial(by_quimb, g.to_quimb(), method, 1e-5) for method in QUIMB_METHODS}
    times, estimate = race({"ours": ours} | peers, rounds=3), ours()
    seconds, half = times.pop("ours"), estimate.interval[1] / estimate.value - 1
    best, error = min(times, key=times.get), abs(estimate.log_abs - truth)
    measured = f"{seconds:.2f} s, ±{half:.1e}, off by {error:.1e}"
    met = seconds < 2 and estimate.converged and error <= half
    yield Figure("tr g⁴ to 1e-5", measured, "under 2 s", met)
    measured = f"{times[best] / seconds:.1f}× ({best}, {times[best]:.2f} s)"
    yield Figure("The same, against quimb's best method", measured, "1×", times[best] > seconds)


def ising_power():
    def ours():
        return kt.trace(models.ising(50) ** 20, rtol=1e-6, seed=0)

    seconds, estimate = race({"ours": ours}, rounds=3)["ours"], ours()
    truth = products.ising_power_trace(50, 20)
    measured = f"{seconds:.2f} s, off by {abs(estimate.value / truth - 1):.1e}"
    holds = estimate.converged and estimate.interval[0] <= truth <= estimate.interval[1]
    yield Figure("tr H²⁰ of 50 Ising spins to 1e-6", measured, "under 5 s", seconds < 5 and holds)


def growth():
    def run(sites):
        operator = models.ising(sites) ** 20
        return kt.trace(operator, method="compress", max_bond=12, rtol=1e-13, seed=0, workers=1)

    def peak(sites):
        tracemalloc.start()
        run(sites)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    times = race({sites: partial(run, sites) for sites in (100, 1000)}, rounds=2, warm_up=False)
    for name, ratio in (("Time", times[1000] / times[100]), ("Memory", peak(1000) / peak(100))):
        yield Figure(f"{name} for ten times the sites", f"{ratio:.1f}×", "at most 12×", ratio <= 12)


def defaults():
    building, g = timed(lambda: kt.gibbs(models.heisenberg(50), 1))
    seconds, estimate = timed(lambda: kt.trace(g**4))
    measured = f"{seconds:.1f} s, after {building:.1f} s for g: {estimate}"
    yield Figure("tr g⁴ of the Heisenberg chain, with every default", measured)


def calibration():
    for family in products.BENIGN + products.HARD:
        reliable, ratios = map(np.array, zip(*products.starved_runs(family, SEEDS)))
        wrong, benign = np.mean(reliable & (ratios < 1)), family in products.BENIGN
        measured = f"{wrong:.1%} wrong, {np.mean(~reliable):.0%} flagged"
        width = np.median(ratios[reliable & np.isfinite(ratios)]) if benign else 0
        measured += f", interval {width:.0f}× the error" * benign
        name = family.__name__.replace("_", " ").capitalize()
        yield Figure(name, measured, "5%" + ", 30×" * benign, wrong <= 0.05 and width <= 30)


def figures():
    for section in (gibbs_power, ising_power, growth, defaults, calibration):
        yield from section()
