"""What users can do with the public classes, whichever engine is behind them."""

import copy
import pickle

import numpy as np
import pytest

import kron_trace as kt
from tests import reference as ref
from tests import zoo

MATRIX = ref.normal(np.random.default_rng(0), zoo.SIZE, zoo.SIZE)


@pytest.mark.parametrize("name", ["product", "terms", "paulis", "mpo"])
def test_derived_operators_keep_their_class(name):
    operator, _ = zoo.build(name)
    for derived in (
        operator.H,
        kt.partial_trace(operator, [0]),
        kt.partial_transpose(operator, [0]),
    ):
        assert type(derived) is type(operator)
    assert operator.H.H is operator**1 is kt.as_operator(operator) is operator
    assert isinstance(operator**0, kt.KronProduct)


@pytest.mark.parametrize("name", ["dense", "mpo", "oracle", "subclass"])
def test_a_promise_is_made_on_a_copy(name):
    operator, _ = zoo.build(name)
    promised = kt.as_operator(operator, psd=True)
    assert (promised.psd, promised.hermitian, operator.psd) == (True, True, False)
    assert type(promised) is type(operator)


def test_a_subclass_may_use_any_plain_name():
    class Own(zoo.Subclass):
        apply = form = dense = terms = count = name = bond = None

    operator = Own(MATRIX)
    ref.assert_close(kt.trace(operator).value, np.trace(MATRIX))
    assert repr(operator) == "Own(dims=(2, 3, 2), dtype=complex128)"


def test_a_subclass_may_declare_its_symmetry_and_its_adjoint():
    class Hermitian(zoo.Subclass):
        hermitian = True

    class WithAdjoint(zoo.Subclass):
        H = property(lambda self: zoo.Subclass(self.matrix.conj().T))

    assert isinstance(kt.trace(Hermitian(MATRIX + MATRIX.conj().T)).value, float)
    factors = [np.arange(1.0, d + 1) for d in zoo.DIMS]
    response = (2j * WithAdjoint(MATRIX)).H.matvec(factors)
    ref.assert_close(response, -2j * MATRIX.conj().T @ ref.kron(factors))


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_of_a_subclass_answers_for_itself(duplicate):
    operator = zoo.Subclass(MATRIX)
    kt.trace(operator)
    twin = duplicate(operator)
    twin.matrix = 2 * MATRIX
    ref.assert_close(kt.trace(twin).value, 2 * np.trace(MATRIX))
    assert (operator.queries, twin.queries) == (zoo.SIZE, 2 * zoo.SIZE)
