"""One site of Born sampling, on a tree of configurations whose common beginnings are shared."""

import math

import numpy as np

from kron_trace._support.jit import kernel
from kron_trace._support.types import Array


@kernel
def branch(
    children: Array, log_norms: Array, nodes: Array, shift: int, uniforms: Array, outcomes: Array
) -> tuple[Array, Array]:
    """Draw each replica's outcome, and move every walker to its child node.

    `children` is (node, outcome, bond), in real numbers. `nodes` is (2, sample, replica): the
    replicas, then the shuffled copies that take the outcome of replica `j + shift`. Returns the
    normalised vectors of the children that are in use, and their log norms.
    """
    count, d, bond = children.shape
    weights = np.empty((count, d))
    for node in range(count):
        for s in range(d):
            square = 0.0
            for i in range(bond):
                square += children[node, s, i] ** 2
            weights[node, s] = square

    samples, order = outcomes.shape
    number = np.full((count, d), -1)
    used = 0
    for n in range(samples):
        for j in range(order):
            node = nodes[0, n, j]
            total = 0.0
            for s in range(d):
                total += weights[node, s]
            s, rest = 0, uniforms[n, j] * total - weights[node, 0]
            while rest >= 0 and s < d - 1:
                s += 1
                rest -= weights[node, s]
            outcomes[n, j] = s
        for kind in range(2):
            for j in range(order):
                node, s = nodes[kind, n, j], outcomes[n, (j + kind * shift) % order]
                if number[node, s] < 0:
                    number[node, s] = used
                    used += 1
                nodes[kind, n, j] = number[node, s]

    vectors, logs = np.empty((used, bond)), np.empty(used)
    for node in range(count):
        for s in range(d):
            child, square = number[node, s], weights[node, s]
            if child >= 0:
                scale = 1 / math.sqrt(square) if square > 0 else 0.0
                logs[child] = log_norms[node] - math.log(scale) if square > 0 else -1e300
                for i in range(bond):
                    vectors[child, i] = children[node, s, i] * scale
    return vectors, logs
