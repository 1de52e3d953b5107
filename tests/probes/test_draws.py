import math

import numpy as np
import pytest

import kron_trace as kt
from kron_trace._operators.coerce import as_engine
from kron_trace._probes.catalogue import fitted
from tests import reference as ref

COUNT = 60_000
NAMES = [*ref.SIX, "aligned", "dense", "mps-1", "mps-2", "mps-3"]


@pytest.mark.parametrize("dims", [(2, 2, 2), (3, 1, 2, 2)])
@pytest.mark.parametrize("name", NAMES)
def test_draws_have_the_mean_and_variance_that_is_claimed(name, dims):
    if (
        "gaussian" in name
    ):  # beyond two sites, its squares are too heavy-tailed to have an error bar
        dims = (dims[0], dims[-1])
    rng = np.random.default_rng(0)
    matrix = ref.normal(rng, math.prod(dims), math.prod(dims)) + 1
    operator = kt.as_operator(matrix, dims)
    x = fitted(as_engine(operator), name).draw(rng, dims, COUNT).dense().values()
    errors = np.sum(x.conj() * (x @ matrix.T), axis=1) - np.trace(matrix)
    squares = abs(errors) ** 2
    assert abs(errors.mean()) < ref.SIGMAS * math.sqrt(squares.mean() / COUNT)
    assert abs(
        squares.mean() - kt.variance(operator, name)
    ) < ref.SIGMAS * squares.std() / math.sqrt(COUNT)
    if "gaussian" not in name:
        ref.assert_close(np.sum(abs(x) ** 2, axis=1), np.full(COUNT, math.prod(dims)))


def psd_factors(count):
    roots = [ref.normal(np.random.default_rng(i), 2 + i % 2, 2 + i % 2) for i in range(count)]
    return [root @ root.conj().T for root in roots]


def test_aligned_probes_have_no_variance_on_a_product_of_psd_factors():
    factors = psd_factors(60)
    operator = 1j * kt.KronProduct(factors)
    assert kt.variance(operator, "aligned", relative=True) < 1e-24
    estimate = kt.trace(operator, probes="aligned", rtol=1e-6, seed=0)
    assert estimate.value == pytest.approx(1j * math.prod(np.trace(f) for f in factors), rel=1e-11)
    assert estimate.converged


@ref.quiet
@pytest.mark.parametrize("answers", ["matvec", "quadratic"])
def test_a_black_box_is_aligned_by_counted_pilot_queries(answers):
    factors, calls = psd_factors(12), []

    def matvec(x):
        calls.append(1)
        return kt.MPS([(f @ v)[None, :, None] for f, v in zip(factors, x)])

    def quadratic(x):
        calls.append(1)
        return math.prod(v.conj() @ f @ v for f, v in zip(factors, x))

    oracle = kt.Oracle(dims=[len(f) for f in factors], **{answers: locals()[answers]})
    estimate = kt.trace(oracle, probes="aligned", queries=200, seed=0)
    assert estimate.value == pytest.approx(math.prod(np.trace(f) for f in factors), rel=1e-9)
    assert estimate.queries == len(calls) == 200
    with pytest.raises(ValueError, match="leaves nothing"):
        kt.trace(oracle, probes="aligned", queries=20)


def test_the_bound_for_mps_probes_holds_and_is_tight_at_bond_one():
    worst = kt.instances.all_ones([2, 3, 2, 2, 3])
    for bond in (1, 2, 4):
        bound = float(kt.MPSProbes(bond).worst_variance(worst.operator.dims))
        assert kt.variance(worst, kt.MPSProbes(bond), relative=True) == pytest.approx(bound)
