"""Accuracy of Hutch++ and its family: against pylops, and in the papers' experiments."""

import numpy as np
import pylops
import scipy.io
from pylops.utils import estimators

import kron_trace as kt
from benchmarks.harness import Figure, real_input
from examples import log_determinant

RUNS = 200
PEERS = {
    "hutchinson": estimators.trace_hutchinson,
    "hutch++": estimators.trace_hutchpp,
    "na-hutch++": estimators.trace_nahutchpp,
}
METHODS = [*PEERS, "xtrace", "xnystrace"]


class Blocked(pylops.LinearOperator):
    """pylops' own MatrixMult takes one column at a time."""

    def __init__(self, matrix):
        super().__init__(dtype=matrix.dtype, shape=matrix.shape)
        self.matrix = matrix

    def _matmat(self, columns, **_):
        return self.matrix @ columns

    _matvec = _rmatvec = _rmatmat = _matmat


def errors(operator, truth, method, queries, runs):
    options = {"method": method, "probes": "dense", "queries": queries}
    return np.array(
        [abs(kt.trace(operator, seed=s, **options).value / truth - 1) for s in range(runs)]
    )


def power_laws():
    for decay in (0.5, 1, 2):
        instance = kt.instances.power_law(5000, decay, seed=0)
        peer = Blocked(instance.operator.to_dense())
        np.random.seed(0)  # noqa: NPY002  pylops draws from the global generator
        theirs = {
            method: np.median([abs(run(peer, neval=120) / instance.trace - 1) for _ in range(RUNS)])
            for method, run in PEERS.items()
        }
        ours = {
            m: np.median(errors(instance.operator, instance.trace, m, 120, RUNS)) for m in METHODS
        }
        for method, error in theirs.items():
            measured = f"{ours[method]:.1e} against {error:.1e}"
            yield Figure(
                f"c = {decay}: {method}, against pylops",
                measured,
                "within 1.3×",
                ours[method] <= 1.3 * error,
            )
        best, bar = min(ours, key=ours.get), min(theirs.values())
        yield Figure(
            f"c = {decay}: the best method",
            f"{best}, {ours[best]:.1e}",
            f"below {bar:.1e}",
            ours[best] < bar,
        )


def failures(name, operator, truth, budgets, methods):
    for queries in budgets:
        found = {method: errors(operator, truth, method, queries, 100) for method in methods}
        cells = (f"{m} {np.sum(e > 0.01)} ({np.median(e):.0e})" for m, e in found.items())
        yield Figure(
            f"{name}, {queries} queries: misses of 1% in 100 runs (median error)", ", ".join(cells)
        )


def real_data():
    if path := real_input("Roget.net"):
        operator = kt.matrix_function(kt.load(path, reading="edges"), np.exp, steps=40)
        yield from failures(
            "Roget's Estrada index", operator, 237_971.612, (30, 90), [*METHODS, "subspace"]
        )
    if path := real_input("CA-GrQc.txt"):
        operator = kt.load(path, reading="edges") ** 3 / 6
        yield from failures("CA-GrQc's triangles", operator, 48_260, (30, 150), METHODS[:4])
    for name in ("bcsstm08", "bcsstk20"):
        if path := real_input(f"{name}.mat"):
            matrix = scipy.io.loadmat(path)["Problem"]["A"][0, 0]
            truth = np.linalg.slogdet(matrix.toarray())[1]
            estimate = kt.trace(
                kt.matrix_function(matrix, np.log), probes="dense", queries=30, seed=0
            )
            honest = not estimate.reliable or estimate.interval[0] <= truth <= estimate.interval[1]
            yield Figure(
                f"{name}: log det by Lanczos, truly {truth:.3f}",
                str(estimate),
                "right or flagged",
                honest,
            )
            cells = []
            for method in PEERS:
                values = [
                    log_determinant.maximum_entropy(matrix, 20, method, 30, seed)
                    for seed in range(5)
                ]
                cells.append(f"{method} {np.median(abs(np.array(values) / truth - 1)):.2f}")
            yield Figure(
                f"{name}: maximum entropy from 20 moments, relative error", ", ".join(cells)
            )


def figures():
    yield from power_laws()
    yield from real_data()
