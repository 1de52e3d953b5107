"""The one-site marginals `tr_others(A)`, each up to a factor, from structure or from queries."""

import math
from collections.abc import Iterator

import numpy as np

from kron_trace._chains import doubled
from kron_trace._chains.region import Region
from kron_trace._operators.engine import Engine
from kron_trace._operators.subsystems import partial_trace
from kron_trace._operators.written import written
from kron_trace._probes.kronecker import KRONECKER
from kron_trace._support.costs import CALL, PASS
from kron_trace._support.routes import Route, cheapest
from kron_trace._support.types import Array
from kron_trace._vectors.batches import PRODUCT, ProductBatch
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.matrices import traced_matrix
from kron_trace._vectors.scaled import rescaled

_PILOT_QUERIES = 128
_MOST_REFERENCES = 8


def marginals_route(operator: Engine) -> Route[list[Array]] | None:
    """None where only queries can tell."""
    return None if operator.opaque else cheapest(_routes(operator))


def _routes(operator: Engine) -> Iterator[Route[list[Array]]]:
    """Ways to every site's marginal, one for each view of the operator."""
    dims = operator.dims
    if state := operator.purified:
        yield Route(3 * sum(map(doubled.step_cost, state.shapes)), lambda: _of_state(state))
    if operator.mpo_bond < math.inf:
        seconds = len(dims) * (20 * CALL + 10 * operator.mpo_bond**2 * PASS)
        yield Route(seconds, lambda: _of_mpo(operator.mpo))
    if terms := operator.terms:
        yield Route(
            len(dims) * (len(terms.slots) * 50 * PASS + 200 * CALL),
            lambda: [_unit(partial_trace(operator, (site,))) for site in range(len(dims))],
        )

    def from_matrix() -> list[Array]:
        matrix = written(operator).matrix
        return [traced_matrix(matrix, dims, (site,)) for site in range(len(dims))]

    yield Route(operator.dense_cost() * 2, from_matrix)


def _unit(one_site: Engine) -> Array:
    basis = ProductBatch.basis(one_site.dims, np.arange(one_site.size))
    return one_site.gram(basis, basis).aligned()[0]


def _of_mpo(cores: Cores) -> list[Array]:
    if cores.bond == 1:  # a factor is its marginal's direction even if another has no trace
        return [core[0, :, :, 0] for core in cores.arrays]
    traces = [np.trace(core, axis1=1, axis2=2) for core in cores.arrays]
    lefts, rights = [np.ones(1)], [np.ones(1)]
    for first, last in zip(traces[:-1], reversed(traces)):
        lefts.append(rescaled(lefts[-1] @ first)[0])
        rights.append(rescaled(last @ rights[-1])[0])
    sites = zip(lefts, cores.arrays, reversed(rights))
    return [np.tensordot(left, core @ right, 1) for left, core, right in sites]


def _of_state(state: Region) -> list[Array]:
    marginals, env = [], np.ones((1, 1))
    for core, label in zip(state.chain, state.chain_labels):
        if label:  # the cores are right-canonical, so the right side closes with an identity
            marginal = np.einsum("arbr->ab", doubled.spread(env, core, core))
            marginals.append(marginal.T if label == doubled.SWAPPED else marginal)
        env = doubled.cross(env, core, core)
    return marginals


def _answers_in_full(operator: Engine) -> bool:
    return operator.gram_cost(PRODUCT, 2) < math.inf


def pilot_queries(operator: Engine) -> tuple[int, int]:
    """How many reference vectors the pilot uses, and the queries for all of them."""
    each = sum(d if _answers_in_full(operator) else d * d for d in operator.dims)
    references = min(max(_PILOT_QUERIES // each, 1), _MOST_REFERENCES)
    return references, references * each


def pilot_marginals(operator: Engine, rng: np.random.Generator) -> list[Array]:
    """Hold the other sites at random vectors. For a product operator, one such is exact."""
    dims = operator.dims
    totals = [np.zeros((d, d), complex) for d in dims]
    for _ in range(pilot_queries(operator)[0]):
        reference = KRONECKER["complex-sphere"].draw(rng, dims, 1)
        for site, total in enumerate(totals):
            block = _site_block(operator, reference, site)
            # Equal weights: the true ones are as heavy-tailed as the samples.
            total += block / (np.linalg.norm(block) or 1) * (np.sign(np.vdot(block, total)) or 1)
    return totals


def _site_block(operator: Engine, reference: ProductBatch, site: int) -> Array:
    """The (row, column) matrix on one site, with the others held at the reference vector."""
    d = operator.dims[site]
    if _answers_in_full(operator):
        batch = reference.varied(site, np.eye(d))
        return operator.gram(batch, batch).aligned()[0]
    # Quadratic forms alone give the off-diagonal entries by polarisation.
    eye, (a, b) = np.eye(d), np.triu_indices(d, 1)
    batch = reference.varied(
        site, np.hstack([eye, eye[:, a] + eye[:, b], eye[:, a] + 1j * eye[:, b]])
    )
    values = operator.form(batch, batch).aligned()[0].astype(complex)
    plus, turned = values[d:].reshape(2, -1) - values[a] - values[b]
    block = np.diag(values[:d])
    block[a, b], block[b, a] = (plus - 1j * turned) / 2, (plus + 1j * turned) / 2
    return block
