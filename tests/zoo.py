"""One small operator of every kind, with its dense matrix."""

import numpy as np
import quimb.tensor as qtn
import scipy.sparse
import scipy.sparse.linalg

import kron_trace as kt
from tests import reference as ref

DIMS = (2, 3, 2)
SIZE = 12
KINDS = {}


def kind(build):
    KINDS[build.__name__] = build
    return build


def build(name, dtype=complex, seed=0):
    return KINDS[name](np.random.default_rng(seed), dtype)


@kind
def dense(rng, dtype):
    matrix = ref.normal(rng, SIZE, SIZE, dtype=dtype)
    return kt.as_operator(matrix, DIMS), matrix


@kind
def sparse(rng, dtype):
    matrix = ref.normal(rng, SIZE, SIZE, dtype=dtype) * (rng.random((SIZE, SIZE)) < 0.4)
    return kt.as_operator(scipy.sparse.coo_matrix(matrix), DIMS), matrix


@kind
def linear(rng, dtype):
    matrix = ref.normal(rng, SIZE, SIZE, dtype=dtype)
    return kt.as_operator(scipy.sparse.linalg.aslinearoperator(matrix), DIMS), matrix


@kind
def product(rng, dtype):
    factors = [ref.normal(rng, d, d, dtype=dtype) for d in DIMS]
    return kt.KronProduct(factors), ref.kron(factors)


@kind
def terms(rng, dtype):
    supports = [(), (1,), (2, 0), (0, 1, 2), (1, 2)]
    listed = [
        (
            ref.normal(rng, dtype=dtype),
            {s: ref.normal(rng, DIMS[s], DIMS[s], dtype=dtype) for s in sites},
        )
        for sites in supports
    ]
    matrix = sum(c * ref.kron([f.get(s, np.eye(d)) for s, d in enumerate(DIMS)]) for c, f in listed)
    return kt.SumOfProducts(listed, DIMS), matrix


@kind
def paulis(rng, dtype):
    listed = ref.random_paulis(rng, 4, 20, dtype)
    return kt.PauliSum(listed), ref.dense_paulis(listed)


@kind
def mpo(rng, dtype):
    cores = ref.chain(rng, DIMS, 3, 2, dtype)
    return kt.MPO(cores), ref.dense_mpo(cores)


@kind
def ring(rng, dtype):
    cores = [ref.normal(rng, 2, d, d, 2, dtype=dtype) for d in DIMS]
    return kt.MPO(cores), ref.dense_mpo(cores)


@kind
def one_site(rng, dtype):
    core = ref.normal(rng, 1, 5, 5, 1, dtype=dtype)
    return kt.MPO([core]), core[0, :, :, 0]


@kind
def pure_state(rng, dtype):
    cores = ref.chain(rng, DIMS, 2, dtype=dtype)
    vector = ref.dense_state(cores)
    return kt.as_operator(kt.MPS(cores)), np.outer(vector, vector.conj())


@kind
def reduced_state(rng, dtype):
    dims = (3, 2, 2, 3, 2, 2)
    cores = ref.chain(rng, dims, 3, dtype=dtype)
    vector = ref.dense_state(cores)
    operator = kt.partial_transpose(kt.partial_trace(kt.MPS(cores), [1, 3, 4]), [1])
    return operator, ref.reduced(vector, dims, [1, 3, 4], [3]) * np.vdot(vector, vector).real


@kind
def network(rng, dtype):
    pepo = qtn.PEPO.rand(2, 2, 2, seed=int(rng.integers(99)), dtype=np.dtype(dtype).name)
    return kt.as_operator(pepo), np.asarray(pepo.to_dense())


@kind
def oracle(rng, dtype):
    matrix = ref.normal(rng, SIZE, SIZE, dtype=dtype)
    return ref.oracle_of(matrix, DIMS), matrix


@kind
def mps_oracle(rng, dtype):
    matrix = ref.normal(rng, SIZE, SIZE, dtype=dtype)
    return kt.Oracle(lambda x: kt.MPS.from_dense(matrix @ ref.kron(x), DIMS), DIMS), matrix


class Subclass(kt.Operator):
    def __init__(self, matrix):
        super().__init__(DIMS, matrix.dtype)
        self.matrix = matrix

    def matvec(self, factors):
        return self.matrix @ ref.kron(factors)


@kind
def subclass(rng, dtype):
    matrix = ref.normal(rng, SIZE, SIZE, dtype=dtype)
    return Subclass(matrix), matrix


@kind
def lazy_sum(rng, dtype):
    (a, x), (b, y) = mpo(rng, dtype), terms(rng, dtype)
    weight = ref.normal(rng, dtype=dtype)
    return weight * a - b.H / 4, weight * x - y.conj().T / 4


@kind
def lazy_product(rng, dtype):
    (a, x), (b, y), (c, z) = mpo(rng, dtype), terms(rng, dtype), sparse(rng, dtype)
    return a @ b.H @ c, x @ y.conj().T @ z


@kind
def power(rng, dtype):
    operator, matrix = paulis(rng, dtype)
    return operator**3, matrix @ matrix @ matrix


BLACK_BOXES = {"linear", "oracle", "mps_oracle", "subclass"}
KRONECKER_ONLY = BLACK_BOXES - {"linear"}
STRUCTURED = [name for name in KINDS if name not in BLACK_BOXES]
