"""Pauli strings as bit masks, against their matrices."""

import numpy as np
import pytest

import kron_trace as kt
from kron_trace._operators.coerce import as_engine
from kron_trace._operators.sum_of_products import PauliTerms
from kron_trace._paulis.expansion import spelled_out
from tests import reference as ref


@pytest.mark.parametrize("qubits", [3, 7, 13, 17])
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_pauli_kernel_against_axis_by_axis_products(qubits, dtype):
    rng = np.random.default_rng(qubits)
    terms = ref.random_paulis(rng, qubits, 8, dtype)
    terms += [("".join(rng.choice(list("IZ"), qubits)), rng.normal()) for _ in range(12)]
    v, w = ref.normal(rng, 2, 1, 2**qubits, dtype=dtype)
    expected = -0.5 * w[0]
    for label, value in terms:
        part = v[0]
        for site, letter in enumerate(label):
            part = np.einsum("ab,lbr->lar", ref.PAULI[letter], part.reshape(2**site, 2, -1))
        expected = expected + 3 * value * part.ravel()
    bits = as_engine(kt.PauliSum(terms)).paulis
    overlap = bits.recur(v, w, np.array([3 * 2.0**bits.exponent]), np.array([-0.5]))
    ref.assert_close(w[0], expected)
    ref.assert_close(overlap[0], np.vdot(v[0], expected).real)


def test_an_mpo_expands_into_pauli_strings():
    terms = ref.random_paulis(np.random.default_rng(0), 5, 12)
    strings = as_engine(kt.MPO(kt.PauliSum(terms))).paulis
    ref.assert_close(PauliTerms(spelled_out(strings)).to_dense(), ref.dense_paulis(terms))
