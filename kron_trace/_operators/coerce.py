"""Turn whatever a user has into an Operator."""

import copy
import sys
from collections.abc import Sequence
from typing import Any

from kron_trace._operators.matrix import LinearMap, Matrix, SparseMatrix
from kron_trace._operators.operator import Operator
from kron_trace._operators.reduced import ReducedState
from kron_trace._operators.structured import looks_hermitian
from kron_trace._support.adapters import adopt
from kron_trace._support.checks import brief, checked_array, checked_dims, checked_sites
from kron_trace._support.types import Sites
from kron_trace._vectors.mps import MPS


def as_operator(
    obj: Any, dims: Sequence[int] | None = None, *, hermitian: bool = False, psd: bool = False
) -> Operator:
    """Convert an array, a SciPy matrix or operator, or another library's object.

    A state becomes its density operator `|ψ><ψ|`, in factored form and not normalised.

    Args:
        obj: Anything from NumPy, SciPy, quimb, TeNPy, Qiskit, OpenFermion or QuTiP that the
            manual lists, or one of our own operators or states.
        dims: The site dimensions. A matrix without them is one site. A Pauli sum with fewer
            qubits is padded with idle ones. For anything else they must match.
        hermitian: A promise that the operator is Hermitian, for a black box.
        psd: A promise that it is positive semidefinite.
    """
    operator = _convert(adopt(obj), dims)
    if dims is not None and (sizes := checked_dims(dims)) != operator.dims:
        operator = operator._with_dims(sizes)
    if hermitian or psd:
        operator = copy.copy(operator)
        operator._promise(hermitian=hermitian, psd=psd)
    return operator


def _convert(obj: Any, dims: Sequence[int] | None) -> Operator:
    if isinstance(obj, Operator):
        return obj
    if isinstance(getattr(obj, "operator", None), Operator):  # from kt.instances
        return _convert(obj.operator, dims)
    if isinstance(obj, MPS):
        return ReducedState(obj._cores, tuple(range(len(obj.dims))))
    if is_sparse(obj):
        return SparseMatrix(obj, dims)
    if hasattr(obj, "matmat") and hasattr(obj, "shape"):
        return LinearMap(obj, dims)
    if callable(obj):
        raise TypeError("Got a function. Wrap it as kt.Oracle(matvec, dims).")
    if isinstance(obj, dict | str) or hasattr(obj, "__fspath__"):
        raise TypeError(
            f"Got a {type(obj).__name__}, which is not an operator. Read a file with "
            "kt.load(path), and build a Hamiltonian from labels with kt.PauliSum(terms)."
        )
    array = checked_array(obj, "The operator")
    if array.size and (array.ndim == 1 or (array.ndim == 2 and len(array) > array.shape[1] == 1)):
        return _convert(MPS.from_dense(array, (array.size,) if dims is None else dims), None)
    return Matrix(array, dims)


def require_hermitian(operator: Operator, role: str, tolerance: float = 1e-9) -> None:
    if not (operator.hermitian or looks_hermitian(operator, tolerance)):
        raise ValueError(
            f"{role} must be Hermitian, and {operator!r} is not. "
            "Check its signs and conjugates, or use (A + A.H) / 2."
        )


def is_sparse(obj: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(obj))


def partner(operator: Operator, other: Any) -> Operator:
    """The other side of a sum or product."""
    result = _convert(adopt(other), operator.dims)
    if result.dims != operator.dims:
        raise ValueError(
            f"The operators have dims {brief(operator.dims)} and {brief(result.dims)}. "
            "Build both on the same sites."
        )
    return result


def sites_of(operator: Operator, sites: Any, name: str = "sites") -> Sites:
    """Checked site numbers. A network's own names for its sites may stand for them."""
    if operator._labels and hasattr(sites, "__iter__"):
        number = {label: i for i, label in enumerate(operator._labels)}
        sites = [number.get(s, s) if isinstance(s, tuple | str) else s for s in sites]
    elif isinstance(sites, range) and len(sites) > len(operator.dims):
        sites = sites[: len(operator.dims) + 1]
    return checked_sites(sites, len(operator.dims), name)
