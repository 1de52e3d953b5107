"""Both ways of the sweep's matrix product, whichever this processor would take."""

import itertools

import numba
import numpy as np
import pytest
from llvmlite import binding

from kron_trace._chains import kernel, strips
from kron_trace._probes.kronecker import KRONECKER
from kron_trace._vectors.cores import Cores
from tests import reference as ref

DIMS = (2, 3, 1, 2, 3, 2, 2)
BONDS = (1, 4, 13, 6, 31, 7, 2, 1)  # below, at and past whole tiles, rising and falling


@pytest.mark.parametrize("by_strips", [False, True])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("probes", ["real-gaussian", "complex-sphere"])
@pytest.mark.parametrize("count", [1, 17, 300])
def test_the_sweep_against_the_dense_matrix(monkeypatch, by_strips, dtype, probes, count):
    monkeypatch.setattr(kernel, "strips_are_quicker", lambda: by_strips)
    rng = np.random.default_rng(0)
    shapes = [(a, d, d, b) for d, (a, b) in zip(DIMS, itertools.pairwise(BONDS))]
    cores = [ref.normal(rng, *shape, dtype=dtype) for shape in shapes]
    x = KRONECKER[probes].draw(rng, DIMS, count)
    rows = x.dense().values()
    expected = np.vecdot(rows, rows @ ref.dense_mpo(cores).T)
    for tabulate, tolerance in ((kernel.tabulate, 1e-12), (kernel.tabulate_single, 1e-5)):
        table = tabulate(Cores.of(cores), probes == "real-gaussian")
        ref.assert_close(kernel.quadratic(table, x).value(), expected, tolerance)


@pytest.mark.parametrize(
    ("features", "blas", "config", "expected"),
    [
        ("avx2 fma", "Zen", {}, True),
        ("avx2 fma avx512f", "SkylakeX", {}, False),
        ("avx2 fma avx512f", "Haswell", {}, True),
        ("neon", "neoversen1", {}, False),
        ("avx2 fma", "Zen", {"DISABLE_JIT": 1}, False),
        ("avx2 fma", "Zen", {"CPU_NAME": "generic"}, False),
    ],
)
def test_strips_serve_only_where_they_were_made_for(monkeypatch, features, blas, config, expected):
    monkeypatch.setattr(strips, "blas_architectures", lambda: {blas})
    monkeypatch.setattr(
        binding, "get_host_cpu_features", lambda: dict.fromkeys(features.split(), True)
    )
    for name, value in ({"DISABLE_JIT": 0, "CPU_NAME": None, "ENABLE_AVX": 1} | config).items():
        monkeypatch.setattr(numba.config, name, value)
    assert strips.strips_are_quicker.__wrapped__() is expected
