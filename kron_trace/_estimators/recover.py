"""Exact answers for two structures that are promised but hidden: products and rank one."""

import math
from dataclasses import replace

import numpy as np
import scipy

from kron_trace._chains.gauges import regauged
from kron_trace._chains.window import Window
from kron_trace._estimators.exact import as_trace, exact_estimate
from kron_trace._operators.engine import Engine
from kron_trace._operators.mpo import Factors
from kron_trace._probes.kronecker import KRONECKER
from kron_trace._results.estimate import Estimate, noted
from kron_trace._running.options import PILOT, Options, stream
from kron_trace._support.types import Array
from kron_trace._vectors.batches import DENSE, PRODUCT, Batch, ProductBatch
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.inner import gram, inner
from kron_trace._vectors.rounded import EPS, Rounded, by_twins, rounded, summed
from kron_trace._vectors.scaled import Scaled

_MISFIT = 1e-11  # relative, between squared norms
_FACTOR_NOISE = 8 * EPS
_CHECKED_TOGETHER = 8


def _generic_vectors(
    operator: Engine, seed: int, count: int, queries: int, budget: int | None
) -> ProductBatch:
    if operator.apply_cost(PRODUCT)[0] == math.inf:
        raise operator.refusal("the matrix-vector products that exact recovery needs")
    if queries > (budget or queries):
        raise ValueError(
            f"This method takes {queries} queries, but the budget is {budget}. Raise it."
        )
    return KRONECKER["real-sphere"].draw(stream(seed, PILOT), operator.dims, count)


def _leading_factors(response: Batch) -> ProductBatch:
    """Unit vectors whose product is the response, if it is a product."""
    factors, dims = [], response.dims
    if response.bond == DENSE:
        rest = response.dense().rows
        for d in dims:
            left, _, right = np.linalg.svd(rest.reshape(d, -1), full_matrices=False)
            factors.append(left[:, :1])
            rest = right[0]
    else:
        rest = np.ones(1)
        for core in Window.of(Cores.of_first(response.chain()), 0, len(dims)).cores:
            left, _, right = np.linalg.svd(np.tensordot(rest, core, 1), full_matrices=False)
            factors.append(left[:, :1])
            rest = right[0]
    return ProductBatch.from_sites(factors)


def _require_equal(responses: Batch, predictions: Batch) -> None:
    found, predicted = (inner(batch, batch).real for batch in (responses, predictions))
    total = found + predicted
    misfit = total + inner(predictions, responses).real * -2
    if (share := (misfit / (total + (total.mantissa == 0))).value().max()) > _MISFIT:
        raise ValueError(
            "The operator is not a Kronecker product on these dims: a response is off by a share "
            f"{share**0.5:.2g} from what a product would give. Check dims, or use method='auto'."
        )


def recover_factors(operator: Engine, seed: int, budget: int | None = None) -> Factors:
    """Algorithm 1 of Meyer and Avron, with two changes.

    The paper divides by `x^T A x`, which is zero for a skew-symmetric factor. Here the left vector
    is the response's own direction, whose overlap is zero only if A is.

    The first query already gives one column of every factor, in a basis that starts with x. That
    saves a query on each site, and those k go to checking the result on fresh vectors.
    """
    dims = operator.dims
    vectors = _generic_vectors(operator, seed, 1 + len(dims), sum(dims) + 1, budget)

    def ask(batch: Batch) -> Batch:
        operator.count(len(batch))
        return operator.apply(batch)

    vector, fresh = vectors.take(slice(1)), vectors.take(slice(1, None))
    response = ask(vector)
    direction = _leading_factors(response)
    overlap = scale = gram(direction, response)[0, 0]
    factors: list[Array] = []
    for site, (d, x, y) in enumerate(zip(dims, vector.sites, direction.sites)):
        basis = np.hstack([x, scipy.linalg.null_space(x.T)])
        columns = [overlap * y.T]
        if d > 1:
            responses = ask(vector.varied(site, basis[:, 1:]))
            columns.append(gram(responses, direction.varied(site, np.eye(d))).conj())
        block, exponent = Scaled.join(columns).aligned()
        factors.append(np.linalg.solve(basis.T, block).T[None, :, :, None])
        if overlap.mantissa:
            scale = Scaled.of(scale / overlap, exponent)
    product = Factors(Cores.of(factors, scale))
    for start in range(0, len(fresh), _CHECKED_TOGETHER):
        part = fresh.take(slice(start, start + _CHECKED_TOGETHER))
        _require_equal(ask(part), product.apply(part))
    return product


def _promised(
    value: Rounded, operator: Engine, options: Options, method: str, queries: int
) -> Estimate:
    """A result that is exact if the operator has the promised structure."""
    estimate = exact_estimate(as_trace(value, operator), options, ())
    return replace(
        estimate, method=method, probes="real-sphere", queries=queries, seed=options.seed
    )


def recover(operator: Engine, options: Options) -> Estimate:
    product = recover_factors(operator, options.seed, options.queries)
    # Each entry of a recovered factor is right only beside the factor's norm.
    factors = [core[0, :, :, 0] for core in product.mpo.arrays]
    traces = Scaled.of(np.array([np.trace(factor) for factor in factors]))
    noise = [_FACTOR_NOISE * len(factor) ** 0.5 * np.linalg.norm(factor) for factor in factors]
    value, widest = traces.prod(), (abs(traces) + np.array(noise)).prod()
    unit = Scaled.of(1.0, product.mpo.exponent)
    trace = rounded(value * unit, abs(widest + abs(value) * -1) * unit)
    return _promised(trace, operator, options, "recover", sum(operator.dims) + 1)


def _overlap(left: Batch, right: Batch) -> Rounded:
    """The inner product of two single vectors. The left one's entries are rounded themselves."""
    if left.bond == DENSE:
        a, b = left.dense(), right.dense()
        terms = Scaled.of(a.rows[0].conj() * b.rows[0], a.exponent[0] + b.exponent[0])
        total = summed(terms)
        spread = abs(terms * terms).sum().sqrt()
        # A response that came from a matrix has already cancelled once, by as much again.
        loss = float(spread / abs(total)) if total.mantissa else 1.0
        return rounded(total, total.error + spread * (_FACTOR_NOISE + 2 * EPS * loss))
    cores = Cores.of_first(left.chain())
    return by_twins(lambda rng: inner(regauged(cores, rng).batch(), right)[0], len(left.dims), 0)


def rank_one(operator: Engine, options: Options) -> Estimate:
    """For `A = c g g^H`, the trace is `‖A x‖² / (A x)^H x`."""
    vector = _generic_vectors(operator, options.seed, 1, 1, options.queries)
    response = operator.apply(vector)
    operator.count(1)
    square, overlap = _overlap(response, response), _overlap(response, vector)
    if square.mantissa and overlap.log_abs() <= overlap.error.log_abs():
        raise ValueError("The operator is not a multiple of g g^H. Use method='auto'.")
    value = square.over(overlap) if square.mantissa else square
    note = "Exact if the operator is a multiple of g g^H. One query cannot check that promise."
    estimate = _promised(value, operator, options, "rank-one", 1)
    return noted(estimate, note)
