"""The routes to the trace of a product that take its factors in one view, with their rounding."""

import math
from collections.abc import Sequence

import numpy as np

from kron_trace._chains import algebra
from kron_trace._operators.engine import Engine
from kron_trace._operators.written import written
from kron_trace._paulis.triples import trace_of_three, triple_cost
from kron_trace._support import costs
from kron_trace._support.costs import as_float
from kron_trace._support.routes import Route, out_of_reach
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.rounded import EPS, Twin, add_exactly, by_twins, gauge, rounded, within
from kron_trace._vectors.scaled import Scaled, rescale, rescaled
from kron_trace._vectors.sparse import Sparse, SparsePlan, unit_matrix


def by_layers(layers: Sequence[Engine]) -> Route[Scaled]:
    """One sweep over the factors' MPOs."""
    dims, bonds = layers[0].dims, [layer.mpo_bond for layer in layers]
    seconds = algebra.trace_of_product_cost(dims, bonds) if max(bonds) < math.inf else math.inf

    def compute(rng: Twin) -> Scaled:
        cores: dict[Engine, Cores] = {}
        for layer in dict.fromkeys(layers):
            cores[layer] = layer.steady_mpo if rng is None else layer.twin_mpo(rng)
        return algebra.trace_of_product([cores[layer] for layer in layers])

    def run() -> Scaled:
        # Built here, or the twin's thread would build them too.
        entries = math.prod(layer.steady_mpo.bond for layer in layers) * max(dims) ** 2
        trace = by_twins(compute, len(dims) * len(layers), seconds, entries <= costs.LARGEST / 8)
        # Where a difference is near the last digit, twins may all lose the same part of it.
        noise = sum(layer.built_noise for layer in layers)
        return rounded(trace, trace.error + (abs(trace) + trace.error) * noise)

    return Route(seconds, run)


def with_expansion(seconds: float, *operators: Engine) -> float:
    """The cost of a route on their strings. On few qubits, far more are multiplied than remain.

    That lets the matrix go first. It is capped, so that it never turns an exact value into samples.
    """
    work = sum(each.pauli_work for each in operators) * costs.PAULI_PAIR
    return max(seconds, min(work, costs.ALWAYS_EXACT))


def by_paulis(first: Engine, second: Engine) -> Route[Scaled]:
    """From the strings that two factors share."""
    seconds = with_expansion(
        (first.pauli_count + second.pauli_count) * costs.PAULI_PAIR, first, second
    )
    return Route(seconds, lambda: first.tracked_paulis.trace_with(second.tracked_paulis))


def by_triples(thirds: Sequence[Engine]) -> Route[Scaled]:
    """From the triples of strings whose product is the identity."""
    counts = [third.pauli_count for third in thirds]
    if max(counts) == math.inf:
        return out_of_reach()
    return Route(
        with_expansion(triple_cost(len(thirds[0].dims), counts), *thirds),
        lambda: trace_of_three([third.tracked_paulis for third in thirds]),
    )


def by_sparse_products(factors: Sequence[Engine]) -> Route[Scaled]:
    """If every factor is a sparse matrix."""
    if any(factor.sparse is None for factor in factors):
        return out_of_reach()
    matrices: dict[Engine, Sparse] = {factor: factor.sparse for factor in factors}
    plan = SparsePlan([matrices[factor] for factor in factors])

    def compute(rng: Twin) -> Scaled:
        units = {
            factor: unit_matrix(factor.twin_sparse(rng), float(gauge(rng)))
            if rng
            else unit_matrix(matrix)
            for factor, matrix in matrices.items()
        }
        own, scales = zip(*(units[factor] for factor in factors))
        return plan.trace(own) * Scaled.join(scales).prod()

    def run() -> Scaled:
        rng, size = np.random.default_rng(0), factors[0].size
        twins = [(factor.twin_sparse(rng), matrix) for factor, matrix in matrices.items()]
        if all(twin is matrix or not (twin != matrix).nnz for twin, matrix in twins):
            widths = [int(np.diff(matrices[factor].indptr).max()) for factor in factors[1:]]
            data = [matrices[factor].data for factor in factors]
            if add_exactly(as_float(size * math.prod(widths)), *data):
                return within(compute(None), 0)
            if all(m.dtype.kind == "f" and m.data.min(initial=0) >= 0 for m in matrices.values()):
                return within(compute(None), EPS * (8 + sum(map(math.sqrt, widths))))
        return by_twins(compute, size * len(factors), plan.seconds, roomy=False)

    return Route(plan.seconds, run)


def by_matrices(factors: Sequence[Engine]) -> Route[Scaled]:
    """From the written-out factors. Each half is multiplied out, but not the two together."""
    size, half = factors[0].size, len(factors) // 2
    seconds = sum(f.dense_cost() + as_float(size) ** 3 * costs.MATRIX_PRODUCT for f in factors)

    def run() -> Scaled:
        matrices = {factor: written(factor) for factor in dict.fromkeys(factors)}

        def compute(rng: Twin) -> Scaled:
            known: dict[tuple[Engine, ...], tuple[Array, Scaled]] = {}
            for factor, (matrix, exponent, twin) in matrices.items():
                scale = 1.0 if rng is None else gauge(rng)
                unit, shift = rescaled(matrix if rng is None else twin(rng))
                known[factor,] = unit * scale, Scaled.of(1 / scale, shift + exponent)
            (a, one), (b, other) = (
                _multiplied(tuple(part), known) for part in (factors[:half], factors[half:])
            )
            return Scaled.of(np.sum(a * b.T)) * one * other

        if add_exactly(as_float(size ** len(factors)), *(matrices[f].matrix for f in factors)):
            # What is left of a subtraction has few digits too, but its twin has others.
            rng = np.random.default_rng(0)
            if all(np.array_equal(m.twin(rng), m.matrix) for m in matrices.values()):
                return within(compute(None), 0)
        return by_twins(compute, size * len(factors), seconds, roomy=size <= 2**11)

    return Route(seconds, run)


def _multiplied(
    factors: tuple[Engine, ...], known: dict[tuple[Engine, ...], tuple[Array, Scaled]]
) -> tuple[Array, Scaled]:
    """The product and its unit. It is split in halves, so that a power takes few products."""
    if factors not in known:
        half = len(factors) // 2
        (a, one), (b, other) = (_multiplied(p, known) for p in (factors[:half], factors[half:]))
        product = a @ b
        known[factors] = product, Scaled.of(one * other, int(rescale(product)))
    return known[factors]
