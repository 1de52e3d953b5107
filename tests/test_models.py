import numpy as np
import openfermion
import pytest
import quimb

import kron_trace as kt
from tests import reference as ref


@pytest.mark.parametrize("periodic", [False, True])
def test_spin_models_against_quimb(periodic):
    chain = quimb.ham_heis(5, j=(2, 2, 1), b=0.3, cyclic=periodic)
    ref.assert_close(
        kt.models.heisenberg(5, 2, delta=0.5, h=0.3, periodic=periodic).to_dense(), chain
    )
    ref.assert_close(
        kt.models.heisenberg((3, 3), periodic=periodic).to_dense(),
        quimb.ham_heis_2D(3, 3, cyclic=periodic),
    )
    ising = quimb.ham_ising(5, jz=-4 * 2, bx=2 * 0.7, cyclic=periodic)
    ref.assert_close(kt.models.ising(5, 0.7, 2, periodic=periodic).to_dense(), ising)


@pytest.mark.parametrize(
    ("rows", "columns", "periodic"), [(1, 3, True), (2, 2, False), (1, 4, False)]
)
def test_hubbard_against_openfermion(rows, columns, periodic):
    theirs = openfermion.fermi_hubbard(columns, rows, 1.5, 3.0, 0.4, periodic=periodic)
    ours = kt.models.hubbard((rows, columns), 1.5, 3.0, mu=0.4, periodic=periodic)
    ref.assert_close(ours.to_dense(), openfermion.get_sparse_operator(theirs).toarray())


def test_the_free_fermion_partition_function():
    energies = np.linalg.eigvalsh(kt.models.ising(6, 0.7, 1.3).to_dense())
    assert kt.models.ising_log_z(6, 0.9, 0.7, 1.3) == pytest.approx(
        np.log(np.exp(-0.9 * energies).sum())
    )
    assert kt.models.ising_log_z(20, 1) == pytest.approx(28.002681652889, abs=1e-11)
