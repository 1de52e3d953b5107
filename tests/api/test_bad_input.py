"""Each error names its cause and its remedy."""

import numpy as np
import pytest
import scipy.sparse

import kron_trace as kt
from tests import reference as ref

EYE = np.eye(16)
NAN = np.array([[1, np.nan], [0, 1]])
LONG = kt.models.ising(60)
STATE = kt.MPS(ref.chain(np.random.default_rng(0), [2] * 6, 2))
SKEW = np.triu(np.ones((40, 40)))
ORACLE = ref.oracle_of(np.eye(64), [2] * 6)
QUADRATIC = kt.Oracle(quadratic=lambda x: 1.0, dims=[2] * 6)


def sampled(operator):
    return kt.trace(operator, probes="real-sphere", queries=10)


CASES = [
    (
        lambda: kt.trace(EYE, (2, 2, 3)),
        r"multiply to 12, but the matrix is 16 x 16.*\(2, 2, 2, 2\)",
    ),
    (lambda: kt.trace(EYE, (4, -4)), "at least 1"),
    (lambda: kt.trace(np.ones((2, 3))), "square"),
    (lambda: kt.trace(NAN), r"NaN or infinity, first at index \(0, 1\)"),
    (lambda: kt.trace(scipy.sparse.csr_array(NAN)), "NaN"),
    (lambda: kt.trace("h.txt"), "kt.load"),
    (lambda: kt.trace(None), "not an array"),
    (lambda: kt.trace(lambda x: x), "kt.Oracle"),
    (lambda: kt.trace(STATE, (4, 16)), "Leave dims out"),
    (lambda: kt.trace(EYE, probes="complex_sphere"), "Did you mean 'complex-sphere'"),
    (lambda: kt.trace(EYE, method="hutch"), "Unknown method"),
    (lambda: kt.trace(EYE, method="exact", probes="dense"), "draws no probes"),
    (lambda: kt.trace(EYE, queries=0), "at least 1"),
    (lambda: kt.trace(EYE, queries=2.5), "whole number"),
    (lambda: kt.trace(EYE, rtol=-1), "above 0"),
    (lambda: kt.trace(EYE, rtol=np.nan), "finite"),
    (lambda: kt.trace(EYE, confidence=95), "below 1"),
    (lambda: kt.trace(EYE, seed=-1), "seed"),
    (lambda: kt.trace(EYE, executor=4), "Executor"),
    (lambda: kt.trace(EYE, checkpoint="no/such/folder/run"), "missing or read-only"),
    (lambda: kt.trace(EYE, method="na-hutch++", split=(0.5, 0.25, 0.25)), "first below"),
    (lambda: kt.trace(LONG, probes="dense"), "GB of memory"),
    (lambda: kt.trace(LONG, method="hutch++"), "xnystrace"),
    (lambda: kt.trace(ORACLE, method="xtrace", queries=20), "combinations of responses"),
    (lambda: kt.trace(ORACLE, method="exact", queries=20), "takes 64 queries"),
    (lambda: kt.trace(QUADRATIC, method="xnystrace", queries=20), "Give it a matvec"),
    (lambda: kt.trace(QUADRATIC, method="recover"), "Give it a matvec"),
    (lambda: kt.trace(ORACLE, probes="dense"), "Use probes such as 'complex-sphere'"),
    (lambda: kt.trace(SKEW, method="xnystrace", queries=20), "positive semidefinite"),
    (lambda: kt.trace(-np.eye(40), method="xnystrace", queries=20), "positive semidefinite"),
    (lambda: kt.trace(SKEW, method="hutch++", queries=2), "at least 3"),
    (lambda: kt.trace(kt.Oracle(lambda x: x, [2] * 60), method="exact"), "would take"),
    (lambda: sampled(kt.Oracle(lambda x: np.ones(3), (2, 2))), r"shape \(3,\).*length 4"),
    (lambda: sampled(kt.Oracle(lambda x: STATE, (2, 2))), "same sites"),
    (lambda: sampled(kt.Oracle(lambda x: NAN, (2, 2))), "NaN"),
    (lambda: sampled(kt.Oracle(lambda x: None, (2, 2))), "not an array"),
    (lambda: sampled(kt.Oracle(quadratic=lambda x: x[0], dims=(2, 2))), "one number"),
    (lambda: sampled(kt.Operator((2, 2))), "override matvec"),
    (lambda: kt.Oracle(dims=(2, 2)), "needs a function"),
    (lambda: LONG.to_dense(), "GB of memory"),
    (lambda: kt.models.ising(2000).to_dense(), "GB of memory"),
    (lambda: kt.MPS([np.ones((1, 2, 1))] * 60).to_dense(), "GB of memory"),
    (lambda: LONG + kt.models.ising(3), "same sites"),
    (lambda: LONG + 1, "identity"),
    (lambda: LONG * LONG, "Use @"),
    (lambda: LONG * np.inf, "infinity"),
    (lambda: LONG**-1, "at least 0"),
    (lambda: ORACLE.quadratic([np.ones(2)]), "one for each"),
    (lambda: ORACLE.quadratic([np.ones(3)] * 6), "dimension 2"),
    (lambda: kt.KronProduct([]), "no factors"),
    (lambda: kt.KronProduct([NAN]), "Factor 0 holds NaN"),
    (lambda: kt.MPO([np.ones((1, 2, 2, 3)), np.ones((2, 2, 2, 1))]), "right bond of core 0 is 3"),
    (lambda: kt.MPO([np.ones((1, 2, 3, 1))]), "as many rows as columns"),
    (lambda: kt.MPS([np.ones((2, 2))]), "bond of size 1"),
    (lambda: kt.SumOfProducts([(1, {5: np.eye(2)})], (2, 2)), "Site 5 in term 0 is out of range"),
    (lambda: kt.SumOfProducts([(1, {0: np.eye(3)})], (2, 2)), "dimension is 2"),
    (lambda: kt.PauliSum({"XQ": 1}), "not a Pauli label"),
    (lambda: kt.PauliSum({"XX": 1, "XXX": 1}), "one letter for each qubit"),
    (lambda: kt.PauliSum({"X0 Z0": 1}), "repeated"),
    (lambda: kt.PauliSum({"X5": 1}, 3), "need 6 qubits"),
    (lambda: kt.PauliSum({"X": np.nan}), "finite"),
    (lambda: kt.PauliSum({"": 1}), "num_qubits"),
    (lambda: kt.MPSProbes(0), "at least 1"),
    (lambda: kt.partial_trace(EYE, [0]), "Pass dims"),
    (lambda: kt.partial_trace(STATE), "either keep"),
    (lambda: kt.partial_trace(STATE, [6]), "from 0 to 5"),
    (lambda: kt.partial_trace(STATE, [-1]), "from 0 to 5"),
    (lambda: kt.partial_transpose(STATE, [1, 1]), "repeated"),
    (lambda: kt.matrix_function(SKEW, np.exp), "must be Hermitian"),
    (lambda: kt.matrix_function(LONG, np.exp), "kt.gibbs"),
    (lambda: kt.matrix_function(ORACLE, np.exp), "dense vectors"),
    (lambda: kt.trace(kt.matrix_function(-EYE, np.log)), "not finite at -1"),
    (lambda: kt.moment(STATE, 2, []), "empty"),
    (lambda: kt.moment(STATE, 2, [0], [1]), "not in sites"),
    (lambda: kt.moment(STATE, 2.5, [0], method="born"), "whole order"),
    (lambda: kt.moment(STATE, 2.5, [0, 1], [1]), "negative eigenvalue"),
    (lambda: kt.moment(EYE, 2, [0], method="born"), "needs an MPS"),
    (lambda: kt.moment(SKEW, 2, [0]), "must be Hermitian"),
    (lambda: kt.moment(kt.MPS([np.zeros((1, 2, 1))] * 3), 2, [0]), "zero norm"),
    (lambda: kt.renyi_entropy(STATE, 2, [0], base=1), "above 1"),
    (lambda: kt.charge_moments(STATE, 2, [0], [0, 1, 2]), "2 basis states"),
    (lambda: kt.thermal(LONG, [-1]), "none below zero"),
    (lambda: kt.thermal(LONG, [1], method="lanczos"), "GB of memory"),
    (lambda: kt.thermal(SKEW, [1]), "must be Hermitian"),
    (lambda: kt.gibbs(LONG, np.inf), "finite"),
]


@pytest.mark.parametrize(("call", "message"), CASES, ids=[message[:30] for _, message in CASES])
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_the_memory_limit_can_be_set(monkeypatch):
    monkeypatch.setenv("KRON_TRACE_MEMORY_GB", "0.001")
    with pytest.raises(MemoryError, match="the limit is 0.001 GB"):
        kt.models.ising(10).to_dense()


def test_a_function_that_changes_its_arguments_does_no_harm():
    def quadratic(factors):
        value = abs(factors[0][0]) ** 2
        factors[0][:] = 0
        return value

    def matvec(factors):
        response = ref.kron(factors) * [1, 2, 3, 4]
        factors[0][:] = 0
        return response

    assert kt.trace(kt.Oracle(quadratic=quadratic, dims=(2, 2))).value == 2
    assert kt.trace(kt.Oracle(matvec, (2, 2))).value == 10


def test_a_mask_is_not_ignored():
    masked = np.ma.masked_greater(np.diag([1.0, 2.0, 9.0]), 5)
    with pytest.raises(ValueError, match="masked entries"):
        kt.trace(masked)
    assert kt.trace(masked.filled(0)).value == 3
