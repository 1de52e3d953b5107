"""NumPy, Matrix Market and HDF5 files."""

import itertools

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import kron_trace as kt
from tests import reference as ref

RNG = np.random.default_rng(0)
MATRIX = ref.normal(RNG, 6, 6)


@pytest.mark.parametrize("legs", [1, 2])
def test_cores_in_numeric_order(legs, tmp_path):
    cores = ref.chain(RNG, [2, 1, 1, 3, 1, 1, 1, 1, 1, 2, 1, 2], 2, legs)
    np.savez(tmp_path / "chain.npz", *cores)
    assert all(map(np.array_equal, kt.load(tmp_path / "chain.npz").cores, cores))


def test_matrices_and_vectors(tmp_path):
    sparse = scipy.sparse.csr_array(MATRIX)
    np.save(tmp_path / "a.npy", MATRIX)
    np.savez_compressed(tmp_path / "b.npz", matrix=MATRIX)
    scipy.sparse.save_npz(tmp_path / "c.npz", sparse)
    scipy.io.mmwrite(tmp_path / "d.mtx", sparse)
    scipy.io.mmwrite(tmp_path / "e.mtx", MATRIX)
    for path in tmp_path.iterdir():
        operator = kt.load(path, dims=(2, 3))
        assert operator.dims == (2, 3)
        ref.assert_close(operator.to_dense(), MATRIX)
    np.savez(tmp_path / "named.npz", psi=MATRIX[0], other=MATRIX)
    ref.assert_close(kt.load(tmp_path / "named.npz", key="psi", dims=(3, 2)).to_dense(), MATRIX[0])


def test_matrix_market_as_fortran_and_windows_write_it(tmp_path):
    text = "%%MatrixMarket matrix coordinate real symmetric\r\n% note\r\n2 2 2\r\n1 1 +1.5D3\r\n\r\n2 1 −2\r\n"
    (path := tmp_path / "a.txt").write_bytes(text.encode("utf-16"))
    ref.assert_close(kt.load(path).to_dense(), [[1500, -2], [-2, 0]])
    for old, new, cause in (
        ("+1.5D3", "1,5", "line 4"),
        ("2 2 2", "2 2 3", "size line"),
        ("2 1", "9 1", "size line"),
        ("2 2 2", "2 2 99999999999999", "GB"),
    ):
        path.write_text(text.replace(old, new), encoding="utf-8")
        with pytest.raises(ValueError, match=cause):
            kt.load(path)


def test_numpy_files_that_are_refused(tmp_path):
    path, core = tmp_path / "a.npz", np.ones((1, 2, 1))
    for arrays, cause in (
        ({"arr_0": np.array([{}], dtype=object)}, "never read"),
        ({"arr_0": core, "arr_2": core}, "not numbered"),
        ({"arr_1": core, "arr_2": core}, "not numbered"),
        ({"left": core, "right": core}, "left, right"),
        ({"arr_0": core, "arr_1": core * np.nan}, "Core 1 holds NaN"),
        ({"arr_0": np.array(["XZ"])}, "not an array of numbers"),
    ):
        np.savez(path, **arrays)
        with pytest.raises(ValueError, match=cause):
            kt.load(path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(ValueError, match="damaged"):
        kt.load(path)


def test_hamlib(tmp_path):
    with h5py.File(path := tmp_path / "ham.hdf5", "w") as file:
        file["tfim-2"] = "1.0 [] +\n0.5 [X0 Y1]"
        file["nested/heis"] = "(2+0j) [Z0]"
        file["tfim-2"].attrs["nqubits"] = 4
    assert kt.trace(kt.load(path, key="tfim-2")).value == 16
    assert kt.load(path, key="/nested/heis").terms == {"Z0": 2}
    for key in (None, "other"):
        with pytest.raises(ValueError, match="key=.*nested/heis, tfim-2"):
            kt.load(path, key=key)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match="damaged"):
        kt.load(path)


def write_itensor(group, cores, sparse, storage_name):
    kind = "MPO" if cores[0].ndim == 4 else "MPS"
    group.attrs["type"], group["length"] = np.bytes_(kind), len(cores)
    for i, core in enumerate(cores):
        names = [(100 + i, 0), *([(i, 1)] if kind == "MPO" else []), (i, 0), (101 + i, 0)]
        order = RNG.permutation([axis for axis, size in enumerate(core.shape) if size > 1])
        array = core.transpose([*order, *(a for a in range(core.ndim) if a not in order)]).squeeze()
        tensor = group.create_group(f"{kind}[{i + 1}]")
        tensor["inds/length"] = array.ndim
        for n, (axis, size) in enumerate(zip(order, array.shape), 1):
            for key, value in zip(
                ("id", "plev", "dim", "space/dims"), (*names[axis], size, [1, size - 1])
            ):
                tensor[f"inds/index_{n}/{key}"] = value
        data, offsets = array.ravel("F"), []
        if sparse:
            data = np.zeros(0, complex)
            for block in itertools.product((2, 1), repeat=array.ndim):
                offsets += [*block, len(data)]
                data = np.r_[
                    data,
                    array[tuple(slice(1) if b == 1 else slice(1, None) for b in block)].ravel("F"),
                ]
            tensor[f"{storage_name}/offsets"] = offsets
        tensor[f"{storage_name}/data"] = data
        tensor[storage_name].attrs["type"] = np.bytes_(
            "BlockSparse{ComplexF64}" if sparse else "Dense{ComplexF64}"
        )


@pytest.mark.parametrize(("sparse", "storage"), [(False, "store"), (True, "storage")])
@pytest.mark.parametrize("legs", [1, 2])
def test_itensor(legs, sparse, storage, tmp_path):
    cores = ref.chain(RNG, (2, 3, 2), 3, legs)
    with h5py.File(path := tmp_path / "psi.h5", "w") as file:
        write_itensor(file.create_group("run/psi"), cores, sparse, storage)
    ref.assert_close(
        kt.load(path).to_dense(), (ref.dense_mpo if legs == 2 else ref.dense_state)(cores)
    )


def test_a_real_itensor_file():
    rho = kt.load(ref.real_input("itensor_density_4q.h5"))
    assert kt.trace(rho).value == pytest.approx(1)
    assert kt.moment(rho, 2, range(4)).value == pytest.approx(0.98587973)
