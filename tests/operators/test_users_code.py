"""A user's code may reuse arrays, break its promises and raise, with no wrong result."""

import math
import time

import numpy as np
import pytest
import scipy.linalg
from scipy.sparse.linalg import LinearOperator

import kron_trace as kt
from tests import reference as ref

DIMS, SIZE = (2, 3, 4), 24
RNG = np.random.default_rng(0)
MATRIX, OTHER = ref.normal(RNG, 2, SIZE, SIZE)
HERMITIAN = (MATRIX + MATRIX.conj().T) / 4
pytestmark = ref.quiet


def reusing(matrix):
    """Right for flat vectors only. It has one array for both directions, and spoils its input."""
    out = np.empty(len(matrix), matrix.dtype)

    def multiplier(factor):
        def multiply(x):
            out[:] = 0
            for column, entry in zip(factor.T, x):
                out[:] += column * entry
            x[:] = np.nan
            return out

        return multiply

    return LinearOperator(
        matrix.shape, multiplier(matrix), multiplier(matrix.conj().T), dtype=matrix.dtype
    )


class Flat(LinearOperator):
    """A cyclic difference whose `np.roll` and `np.diff` go wrong on a column."""

    def __init__(self):
        super().__init__(float, (SIZE, SIZE))

    def _matvec(self, x):
        return np.diff(np.r_[x[-1], x]) * np.arange(SIZE)

    def _rmatvec(self, x):
        return -np.diff(np.r_[x * np.arange(SIZE), 0])


FLAT = np.arange(SIZE)[:, None] * (np.eye(SIZE) - np.roll(np.eye(SIZE), 1, axis=0))
COMBINATIONS = {
    "alone": lambda a, b, h, power: a,
    "sum": lambda a, b, h, power: a + h(a) - 2j * b,
    "product": lambda a, b, h, power: a @ a @ b,
    "power": lambda a, b, h, power: power(a + b, 3) + power(b, 0),
    "adjoint": lambda a, b, h, power: h(1j * a @ b.T + power(b, 2)),
    "transpose": lambda a, b, h, power: h((a @ h(b)).T) @ b,
}


@pytest.mark.parametrize("name", COMBINATIONS)
@pytest.mark.parametrize("matrix", [MATRIX, MATRIX.real])
def test_scipy_operators_that_reuse_an_array_or_need_flat_vectors(name, matrix):
    linear = COMBINATIONS[name](reusing(matrix), Flat(), lambda a: a.H, pow)
    dense = COMBINATIONS[name](matrix, FLAT, lambda a: a.conj().T, np.linalg.matrix_power)
    operator = kt.as_operator(linear, DIMS)
    ref.assert_close(kt.trace(linear).value, np.trace(dense))
    ref.assert_close(operator.to_dense(), dense)
    ref.assert_close((operator.H @ operator).to_dense(), dense.conj().T @ dense)


@pytest.mark.parametrize("method", ["hutchinson", "hutch++", "na-hutch++", "xtrace"])
def test_a_reused_array_changes_no_digit_of_any_method(method):
    def estimate(operator):
        return kt.trace(operator, method=method, probes="dense", queries=20, seed=0).value

    ref.assert_close(estimate(reusing(MATRIX)), estimate(MATRIX))


def test_a_reused_array_in_lanczos():
    linear, truth = reusing(HERMITIAN), np.trace(scipy.linalg.expm(-HERMITIAN)).real
    assert kt.thermal(linear, 1).log_z[0].value == pytest.approx(math.log(truth))
    ours, theirs = (
        kt.thermal(h, 1, method="lanczos", queries=8, seed=0).log_z[0].value
        for h in (linear, HERMITIAN)
    )
    assert ours == pytest.approx(theirs)


def test_a_written_matmat_stays_in_use():
    def refuse(x):
        raise AssertionError("matvec was called")

    linear = LinearOperator(
        MATRIX.shape, refuse, refuse, MATRIX.__matmul__, complex, MATRIX.conj().T.__matmul__
    )
    expected = np.trace(MATRIX.conj().T @ MATRIX + MATRIX.T)
    ref.assert_close(kt.trace(linear.H @ linear + linear.T).value, expected)


def test_another_library_whose_matmat_loops_over_a_reused_array():
    class Foreign:
        shape, dtype, matvec = MATRIX.shape, MATRIX.dtype, reusing(MATRIX).matvec

        def matmat(self, columns):
            return np.stack([self.matvec(column) for column in columns.T], 1)

    ref.assert_close(kt.trace(Foreign()).value, np.trace(MATRIX))


def test_a_missing_adjoint_is_named():
    linear = LinearOperator(MATRIX.shape, MATRIX.__matmul__)
    for product in (linear.H @ linear, kt.as_operator(linear).H @ linear):
        with pytest.raises(ValueError, match="rmatvec"):
            kt.trace(product)


class Subclass(kt.Operator):
    def __init__(self, matrix, **promises):
        super().__init__(DIMS, **promises)
        self.matrix = matrix

    def matvec(self, factors):
        return self.matrix @ ref.kron(factors)


def boxes(matrix, **promises):
    def quadratic(factors):
        return np.vdot(ref.kron(factors), matrix @ ref.kron(factors))

    yield Subclass(matrix, **promises)
    yield ref.oracle_of(matrix, DIMS, **promises)
    yield kt.as_operator(LinearOperator(matrix.shape, matrix.__matmul__), DIMS, **promises)
    yield kt.as_operator(
        kt.as_operator(matrix, DIMS) @ ref.oracle_of(np.eye(SIZE), DIMS), **promises
    )
    yield kt.Oracle(quadratic=quadratic, dims=DIMS, **promises)


RUNS = [{}, {"probes": "complex-sphere", "queries": 20}, {"probes": "real-sphere", "queries": 20}]


@pytest.mark.parametrize("run", RUNS)
def test_complex_answers_of_a_real_black_box_are_refused(run):
    matrix = MATRIX.real + 1e-3j * np.eye(SIZE)
    linear = LinearOperator(matrix.shape, matrix.__matmul__, dtype=float)
    for box in (linear, 2 * linear, Subclass(matrix, dtype=float)):
        with pytest.raises(ValueError, match="declared real"):
            kt.trace(kt.as_operator(box, DIMS) + np.eye(SIZE), **run)


def test_a_complex_hamiltonian_that_was_declared_real_is_refused():
    linear = LinearOperator(MATRIX.shape, HERMITIAN.__matmul__, dtype=float)
    for box in (linear, kt.as_operator(linear, hermitian=True)):
        with pytest.raises(ValueError, match="declared real"):
            kt.thermal(box, 1, method="lanczos")


def test_the_imaginary_rounding_of_a_fourier_transform_is_accepted():
    symbol = np.fft.fft(np.r_[2.0, -1, np.zeros(SIZE - 3), -1])
    linear = LinearOperator(
        (SIZE, SIZE), lambda x: np.fft.ifft(symbol * np.fft.fft(x)), dtype=float
    )
    assert kt.trace(kt.as_operator(linear, psd=True)).value == pytest.approx(2 * SIZE)
    assert kt.as_operator(linear, psd=True).quadratic([np.ones(SIZE)]) == pytest.approx(0)


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(("matrix", "promise"), [(MATRIX, "hermitian"), (HERMITIAN, "psd")])
def test_a_promise_that_the_answers_refute_is_refused(matrix, promise, run):
    for box in boxes(matrix, **{promise: True}):
        with pytest.raises(ValueError, match=f"Leave out .*{promise}=True"):
            kt.trace(box, **run)


def test_a_promise_about_a_sum_is_held_against_its_trace():
    total = ref.oracle_of(HERMITIAN, DIMS) + 1j * np.eye(SIZE)
    with pytest.raises(ValueError, match="declared Hermitian"):
        kt.trace(kt.as_operator(total, hermitian=True))


def test_a_real_matrix_that_is_not_symmetric_is_no_hamiltonian():
    linear = LinearOperator(MATRIX.shape, (MATRIX.real + 30 * np.eye(SIZE)).__matmul__)
    with pytest.raises(ValueError, match="Hermitian"):
        kt.thermal(kt.as_operator(linear, hermitian=True), 1)


def test_a_promise_that_is_nearly_kept_widens_the_interval():
    matrix = HERMITIAN @ HERMITIAN * (1 + 1e-3j)
    for box in boxes(matrix, hermitian=True):
        estimate = kt.trace(box)
        assert np.ptp(estimate.interval) / 2 == pytest.approx(np.trace(matrix).imag, rel=0.01)


def test_answers_that_are_all_noise_refute_nothing():
    vector = ref.kron([np.ones(d) / math.sqrt(d) for d in DIMS])
    projector = np.eye(SIZE) - np.outer(vector, vector)
    for box in boxes(projector @ HERMITIAN @ HERMITIAN @ projector, psd=True):
        assert abs(box.quadratic([np.ones(d) for d in DIMS])) < 1e-12


def test_a_function_that_turns_complex_is_refused():
    with pytest.raises(ValueError, match="complex at"):
        kt.trace(kt.matrix_function(HERMITIAN, lambda x: np.emath.sqrt(x + 1)))


def test_a_function_with_a_work_array_meets_one_thread_at_a_time():
    work = np.empty(2**16)

    def function(x):
        work[: len(x)] = x
        time.sleep(1e-3)
        return np.exp(work[: len(x)], out=work[: len(x)])

    ours, theirs = (
        kt.trace(kt.matrix_function(HERMITIAN, f), probes="dense", queries=256, seed=0, workers=4)
        for f in (function, np.exp)
    )
    assert ours == theirs


def test_a_function_may_refuse_what_lies_outside_the_spectrum():
    def function(x):
        if x.min() < 0.5 or x.max() > 9:
            raise LookupError("outside the table")
        return np.log(x)

    operator = kt.matrix_function(np.diag(np.linspace(1, 8, 99)), function)
    assert operator.quadratic([np.ones(99)]) == pytest.approx(np.log(np.linspace(1, 8, 99)).sum())
    with pytest.raises(LookupError, match="outside the table"):
        kt.trace(kt.matrix_function(np.diag([1.0, 10]), function))


def failing(function, error, call):
    """Raises on one call, and works before and after."""
    calls = iter(range(10**9))

    def wrapped(x):
        if next(calls) == call:
            raise error
        return function(x)

    return wrapped


@pytest.mark.parametrize("kind", [StopIteration, TypeError, ValueError, NotImplementedError])
def test_an_exception_comes_through(kind):
    error = kind("mine")

    def oracle():
        return kt.Oracle(failing(lambda x: HERMITIAN @ ref.kron(x), error, 5), DIMS)

    def linear(call=5):
        return LinearOperator(MATRIX.shape, failing(HERMITIAN.dot, error, call), dtype=complex)

    def function(call):
        return kt.matrix_function(HERMITIAN, failing(np.exp, error, call))

    for job in (
        lambda: kt.trace(oracle()),
        lambda: kt.trace(oracle() + MATRIX, probes="real-sphere", queries=500),
        lambda: kt.trace(oracle(), probes="real-sphere", queries=500, workers=2),
        lambda: kt.trace(kt.Oracle(quadratic=failing(len, error, 99), dims=[2] * 20), queries=500),
        lambda: kt.moment(oracle(), 2, [0]),
        lambda: kt.partial_trace(oracle(), []),
        lambda: kt.recover_factors(oracle()),
        lambda: oracle().to_dense(),
        lambda: kt.trace(linear(), method="xtrace", queries=20),
        lambda: kt.thermal(linear(99), 1, method="lanczos"),
        lambda: kt.trace(kt.matrix_function(linear(), np.exp)),
        *(lambda n=n: kt.trace(function(n), probes="dense", queries=9) for n in range(1, 6)),
    ):
        with pytest.raises(kind) as caught:
            job()
        assert caught.value is error


@pytest.mark.parametrize("dims", [(2, 2), (3,), (2, 3, 4), (2,) * 5])
def test_an_oracle_may_answer_with_factors(dims):
    factors = [ref.normal(np.random.default_rng(site), d, d) for site, d in enumerate(dims)]
    oracle = kt.Oracle(lambda x: [factor @ v for factor, v in zip(factors, x)], dims)
    dense = ref.kron(factors)
    ref.assert_close(oracle.to_dense(), dense)
    for method in ("exact", "recover"):
        ref.assert_close(kt.trace(oracle, method=method, seed=0).value, dense.trace())
    options = {"probes": "complex-sphere", "queries": 12, "seed": 0}
    flat = kt.trace(ref.oracle_of(dense, dims), **options)
    ref.assert_close(kt.trace(oracle, **options).value, flat.value)


def test_factors_as_plain_lists_are_doubted_only_where_they_could_be_a_tensor():
    def scaled(x):
        return [(np.array([1, 2]) * v).tolist() for v in x]

    assert kt.trace(kt.Oracle(scaled, [2] * 3), method="exact").value == pytest.approx(27)
    with pytest.warns(UserWarning, match="read as a 2 x 2 tensor"):
        kt.trace(kt.Oracle(scaled, [2] * 2), method="exact")
