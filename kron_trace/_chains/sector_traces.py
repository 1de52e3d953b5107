"""The trace of a product of two MPOs, split by the total charge of its diagonal's basis states."""

from collections.abc import Sequence

import numpy as np

from kron_trace._support.costs import CALL, FLOP, PASS
from kron_trace._support.pulse import pulse
from kron_trace._support.types import Array, Dims
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled, rescale


def sector_traces(first: Cores, second: Cores, steps: Sequence[Array]) -> Scaled:
    """`tr[Π_q first second]` for q = 0, 1, ..., to which state x of site i adds `steps[i][x]`."""
    env = np.ones((1, 1, 1), np.result_type(first.dtype, second.dtype))  # (q, both bonds)
    exponent = first.exponent + second.exponent
    for a, b, own in zip(first.arrays, second.arrays, steps):
        pulse()
        crossed = np.zeros((len(env) + own.max(), a.shape[3], b.shape[3]), env.dtype)
        for x, step in enumerate(own):
            half = env.reshape(-1, len(b)) @ b[:, :, x].reshape(len(b), -1)
            half = half.reshape(len(env), -1, b.shape[3])
            crossed[step : step + len(env)] += a[:, x].reshape(-1, a.shape[3]).T @ half
        env = crossed
        exponent += int(rescale(env))
    return Scaled.of(env[:, 0, 0], exponent)


def sector_traces_cost(dims: Dims, totals: int, bond: float) -> float:
    """For real MPOs. Half of the totals are in reach at a typical site."""
    return sum(d * (totals * d * bond**2 * (2 * bond * FLOP + PASS) + 4 * CALL) for d in dims)
