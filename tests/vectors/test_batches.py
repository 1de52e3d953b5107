import itertools

import numpy as np
import pytest

import kron_trace as kt
from kron_trace._vectors.batches import ChainBatch, DenseBatch, ProductBatch, combine, concatenate
from kron_trace._vectors.inner import gram, inner
from kron_trace._vectors.scaled import Scaled
from tests import reference as ref

DIMS = (2, 3, 1, 4)
PAIRS = list(itertools.product(("dense", "product", "chain"), repeat=2))


def batch(form, seed):
    rng, exponent = np.random.default_rng(seed), np.array([3, 0, -2])
    if form == "dense":
        rows = ref.normal(rng, 3, 24)
        made = DenseBatch(DIMS, exponent, rows)
    elif form == "product":
        sites = [ref.normal(rng, d, 3) for d in DIMS]
        rows = np.array([ref.kron([site[:, j] for site in sites]) for j in range(3)])
        made = ProductBatch(DIMS, exponent, np.concatenate(sites))
    else:
        chains = [ref.chain(rng, DIMS, 2) for _ in range(3)]
        rows = np.array([ref.dense_state(cores) for cores in chains])
        made = ChainBatch(DIMS, exponent, [np.array(cores) for cores in zip(*chains)])
    return made, rows * 2.0 ** exponent[:, None]


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_every_pair_of_forms(first, second):
    (a, x), (b, y) = batch(first, 0), batch(second, 1)
    ref.assert_close(inner(a, b).value(), np.sum(x.conj() * y, axis=1))
    ref.assert_close(gram(a, b).value(), x.conj() @ y.T)
    ref.assert_close(concatenate([a, b]).dense().values(), np.vstack([x, y]))
    total = combine(Scaled.of(np.array([2j, -3])), [a, b])
    ref.assert_close(total.chain().dense().values(), 2j * x - 3 * y)


def test_an_mps_keeps_its_own_copy_of_the_cores():
    cores = ref.chain(np.random.default_rng(0), DIMS, 3)
    state, expected = kt.MPS(cores), [core.copy() for core in cores]
    cores[1][:] = 0
    state.cores[2][:] = 0
    assert all(map(np.array_equal, state.cores, expected))
    ref.assert_close(
        kt.MPS.from_dense(state.to_dense(), DIMS).to_dense(), ref.dense_state(expected)
    )
