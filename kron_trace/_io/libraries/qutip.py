"""QuTiP's Qobj: an operator or a ket."""

from typing import Any

from kron_trace._operators.matrix import Matrix, SparseMatrix
from kron_trace._vectors.mps import MPS


def from_qutip(obj: Any) -> Any:
    kind = getattr(obj, "type", type(obj).__name__)
    if kind == "ket":
        return MPS.from_dense(obj.full(), obj.dims[0])
    if kind not in ("oper", "scalar") or obj.dims[0] != obj.dims[1]:
        raise ValueError(
            f"QuTiP's {kind} with dims {getattr(obj, 'dims', '?')} is neither a ket nor an "
            "operator from a space to itself. Pass one of those, or its matrix with dims."
        )
    if type(obj.data).__name__ == "Dense":
        return Matrix(obj.full(), obj.dims[0])
    return SparseMatrix(obj.to("csr").data_as("csr_matrix"), obj.dims[0])
