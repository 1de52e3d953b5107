import math

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import kron_trace as kt
from kron_trace._paulis.bits import PauliBits
from kron_trace._paulis.tracked import TrackedPaulis
from tests import reference as ref
from tests import zoo

SAME_SITES = ["dense", "sparse", "product", "terms", "mpo", "pure_state", "reduced_state", "linear"]
leaves = st.builds(
    zoo.build, st.sampled_from(SAME_SITES), st.sampled_from([float, complex]), st.integers(0, 9)
)
numbers = st.sampled_from([2, -0.5, 1j, np.float64(3), np.complex128(1 - 2j)])


def combined(children):
    return st.one_of(
        st.builds(lambda a, b: (a[0] + b[0], a[1] + b[1]), children, children),
        st.builds(lambda a, b: (a[0] - b[1], a[1] - b[1]), children, children),
        st.builds(lambda a, b: (a[0] @ b[0], a[1] @ b[1]), children, children),
        st.builds(lambda a, b: (b[1] @ a[0], b[1] @ a[1]), children, children),
        st.builds(lambda a, c: (c * a[0], c * a[1]), children, numbers),
        st.builds(lambda a: (a[0].H, a[1].conj().T), children),
        st.builds(
            lambda a, p: (a[0] ** p, np.linalg.matrix_power(a[1], p)), children, st.integers(0, 3)
        ),
    )


expressions = st.recursive(leaves, combined, max_leaves=4).filter(
    lambda pair: abs(pair[1]).max() > 1e-6
)
subsets = st.lists(st.integers(0, 2), unique=True)


@given(expressions)
def test_lazy_expressions(pair):
    operator, matrix = pair
    factors = [ref.normal(np.random.default_rng(d), d) for d in zoo.DIMS]
    x, scale = ref.kron(factors), abs(matrix).max()
    ref.assert_close(operator.to_dense(), matrix, 1e-8)
    assert operator.quadratic(factors) == pytest.approx(x.conj() @ matrix @ x, abs=1e-7 * scale)
    assert kt.trace(operator).value == pytest.approx(np.trace(matrix), abs=1e-8 * scale)
    if operator.psd:
        assert np.linalg.eigvalsh(matrix)[0] > -1e-9 * scale


@given(expressions, subsets, subsets)
def test_subsystems_of_expressions(pair, keep, sites):
    operator, matrix = pair
    result = kt.partial_trace(kt.partial_transpose(operator, sites), keep).to_dense()
    expected = ref.traced(ref.transposed(matrix, zoo.DIMS, sites), zoo.DIMS, keep)
    np.testing.assert_allclose(result, expected, atol=1e-8 * abs(matrix).max())


@pytest.mark.parametrize("name", zoo.KINDS)
@settings(max_examples=8)
@given(data=st.data())
def test_subsystems_keep_the_structure(name, data):
    operator, matrix = zoo.build(name)
    dims = operator.dims
    sites = data.draw(st.lists(st.integers(0, len(dims) - 1), unique=True, min_size=1))
    rest = [site for site in range(len(dims)) if site not in sites]
    for result, expected in (
        (kt.partial_trace(operator, sites), ref.traced(matrix, dims, sites)),
        (kt.partial_trace(operator, over=rest), ref.traced(matrix, dims, sites)),
        (kt.partial_transpose(operator, sites), ref.transposed(matrix, dims, sites)),
    ):
        factors = [ref.normal(np.random.default_rng(d), d) for d in result.dims]
        x = ref.kron(factors)
        ref.assert_close(result.to_dense(), expected)
        ref.assert_close(result.quadratic(factors), x.conj() @ expected @ x)
        if name in zoo.STRUCTURED and name not in ("lazy_product", "power"):
            assert type(result) is type(operator)


@given(st.lists(st.integers(1, 3), min_size=1, max_size=4), st.data())
def test_arrays_give_arrays(dims, data):
    sites = data.draw(st.lists(st.integers(0, len(dims) - 1), unique=True))
    matrix = ref.normal(np.random.default_rng(0), math.prod(dims), math.prod(dims))
    ref.assert_close(kt.partial_trace(matrix, sites, dims), ref.traced(matrix, dims, sites))
    ref.assert_close(kt.partial_transpose(matrix, sites, dims), ref.transposed(matrix, dims, sites))
    sparse = scipy.sparse.csc_array(matrix)
    ref.assert_close(
        kt.partial_trace(sparse, sites, dims).toarray(), ref.traced(matrix, dims, sites)
    )
    ref.assert_close(
        kt.partial_transpose(sparse, sites, dims).toarray(), ref.transposed(matrix, dims, sites)
    )


def test_a_state_vector_gives_its_reduced_matrix():
    vector = ref.normal(np.random.default_rng(0), 12)
    expected = ref.traced(np.outer(vector, vector.conj()), zoo.DIMS, [2])
    ref.assert_close(kt.partial_trace(vector, [2], zoo.DIMS), expected)


def test_hermitian_operators_are_recognised():
    a, _ = zoo.build("mpo")
    assert not a.hermitian
    for operator in (a + a.H, a.H @ a, kt.MPO(a + a.H), 1j * (a - a.H), (a + a.H) ** 3):
        assert isinstance(kt.trace(operator).value, float)


def test_a_small_antihermitian_term_is_not_hidden_by_a_large_hermitian_one():
    projector = kt.KronProduct([np.diag([1.0, 0])] * 200)
    assert kt.trace(kt.models.ising(200) + 1j * projector).value == 1j


def test_a_black_box_inside_a_product():
    matrix = ref.with_spectrum(np.random.default_rng(0), np.arange(12.0) - 3)
    other, dense = zoo.build("mpo")
    oracle = ref.oracle_of(matrix, zoo.DIMS, hermitian=True)
    for operator, expected in (
        (oracle**2, matrix @ matrix),
        (oracle @ other, matrix @ dense),
        (other @ oracle, dense @ matrix),
    ):
        ref.assert_close(kt.trace(operator).value, np.trace(expected))
    with pytest.raises(ValueError, match="only for Kronecker vectors"):
        kt.trace(oracle**3, probes="real-sphere", queries=10)


def test_products_of_full_mpos_on_few_qubits_are_not_multiplied_out_in_strings(monkeypatch):
    """Each pair has 16 million pairs of strings, and a matrix of 64 rows."""
    for strings in (PauliBits, TrackedPaulis):
        monkeypatch.setattr(strings, "__matmul__", lambda *_: pytest.fail("multiplied out"))
    cores = [ref.chain(np.random.default_rng(seed), [2] * 6, 34, legs=2) for seed in range(3)]
    (a, b, c), (x, y, z) = map(kt.MPO, cores), map(ref.dense_mpo, cores)
    difference = a @ b - c @ b
    ref.assert_close(kt.trace(difference.H @ difference).value, np.linalg.norm((x - z) @ y) ** 2)
    ref.assert_close(kt.trace(a @ b @ c.H).value, np.trace(x @ y @ z.conj().T))
