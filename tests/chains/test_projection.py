"""Truncated products of chains, and the bound on a compressed trace, against dense matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kron_trace._chains.compressed_trace import Evaluation
from kron_trace._chains.projection import RandomSketch, projected_product, trace_of_three
from kron_trace._chains.words import Schedule, WordSum
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled
from tests import reference as ref

DIMS = (2, 3, 2, 2, 3)
SITES = [(d, d) for d in DIMS]


def decaying(rng, bond, decay=0.3, dtype=complex):
    cores = [
        core * decay ** np.arange(core.shape[3]) for core in ref.chain(rng, DIMS, bond, 2, dtype)
    ]
    return Cores.of(cores), ref.dense_mpo(cores)


@pytest.mark.parametrize("bonds", [(2, 6), (6, 2), (4, 4)])
@pytest.mark.parametrize("dtypes", [(complex, complex), (float, complex), (complex, float)])
def test_a_product_is_projected_and_knows_what_it_dropped(bonds, dtypes):
    rng = np.random.default_rng(0)
    (a, x), (b, y) = (decaying(rng, bond, dtype=dtype) for bond, dtype in zip(bonds, dtypes))
    witness = [ref.normal(rng, d, d) for d in DIMS]
    cores, error = projected_product(a, b, RandomSketch.drawn(rng, SITES, 8, [witness]))
    kept, whole = ref.dense_mpo(cores.values()), x @ y
    assert cores.bond == 8
    ref.assert_close(np.vdot(kept, whole), np.vdot(kept, kept))
    ref.assert_close(np.vdot(ref.kron(witness), kept), np.vdot(ref.kron(witness), whole))
    # The estimate is that of a range with one state fewer, which misses more by the decay.
    assert 1 / 3 < error * np.linalg.norm(whole) / np.linalg.norm(whole - kept) < 3 / 0.3
    c, z = decaying(rng, 3)
    ref.assert_close(trace_of_three(a, b, c).value(), np.trace(whole @ z))


@settings(max_examples=10)
@given(
    seed=st.integers(0, 2**32),
    letters=st.lists(st.integers(0, 3), min_size=3, max_size=7),
    bond=st.integers(1, 12),
    decay=st.floats(0.01, 1),
)
def test_the_proven_bound_never_misses(seed, letters, bond, decay):
    rng = np.random.default_rng(seed)
    (a, x), (b, y), (c, z) = (decaying(rng, 3, decay) for _ in range(3))
    total = WordSum(Scaled.of(np.array([1j, -2])), [(a, b), (c, b, a)])
    factors, matrices = (a, b, c, total), (x, y, z, 1j * x @ y - 2 * z @ y @ x)
    evaluation = Evaluation(Schedule(tuple(factors[i] for i in letters)), bond, rng)
    truth = np.trace(np.linalg.multi_dot([matrices[i] for i in letters]))
    error = abs(evaluation.trace()[0].value() - truth)
    assert error <= float(evaluation.proven_error()) + 1e-10 * abs(truth)


def test_the_error_is_of_second_order_in_what_is_dropped():
    def error(decay):
        rng = np.random.default_rng(0)
        factors, matrices = zip(*(decaying(rng, 2, decay) for _ in range(6)))
        value = Evaluation(Schedule(factors), 1, rng).trace()[0].value()
        return abs(value / np.trace(np.linalg.multi_dot(matrices)) - 1)

    assert error(1e-5) / error(1e-6) == pytest.approx(100, rel=0.1)
