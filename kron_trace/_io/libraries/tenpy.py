"""TeNPy's MPS and MPO, in the basis order that the sites have without charge conservation."""

from typing import Any

import numpy as np

from kron_trace._chains.region import Region
from kron_trace._operators.public.mpo import MPO
from kron_trace._operators.reduced import ReducedState
from kron_trace._support.checks import checked_array
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.mps import MPS
from kron_trace._vectors.scaled import Scaled


def from_tenpy(obj: Any) -> Any:
    obj = getattr(obj, "H_MPO", obj)
    if not hasattr(obj, "get_B") and not hasattr(obj, "get_IdL"):
        raise TypeError(
            f"TeNPy's {type(obj).__name__} is not a chain. Pass an MPS, an MPO or a model."
        )
    if obj.bc != "finite":
        raise ValueError(
            f"A chain with bc={obj.bc!r} has no finite trace. Build it with bc_MPS='finite'."
        )
    return _state(obj) if hasattr(obj, "get_B") else _operator(obj)


def _dense(tensor: Any, labels: list[str], site: Any) -> Array:
    array = checked_array(tensor.transpose(labels).to_ndarray(), "A TeNPy tensor")
    for axis in range(1, len(labels) - 1):
        array = array.take(np.argsort(site.perm), axis)
    return array


def _state(psi: Any) -> Any:
    """An MPS, or for a purification the reduced state of its physical sites."""
    # A state that was never made canonical has no singular values to convert its tensors with.
    form = None if any(form is None for form in psi.form) else "B"
    tensors = [psi.get_B(i, form) for i in range(psi.L)]
    purified = tensors[0].has_label("q")
    labels = ["vL", "p", *["q"] * purified, "vR"]
    cores = [_dense(tensor, labels, site) for tensor, site in zip(tensors, psi.sites)]
    norm = Scaled.of(psi.norm)
    if not purified:
        return MPS(Cores.of(cores, norm))
    split = []
    for core in cores:  # the ancilla becomes a site of its own
        q, r = np.linalg.qr(core.reshape(len(core) * core.shape[1], -1))
        split += [q.reshape(*core.shape[:2], -1), r.reshape(-1, *core.shape[2:])]
    return ReducedState(Region(Cores.of(split, norm), tuple(range(0, len(split), 2))))


def _operator(mpo: Any) -> Any:
    cores = [
        _dense(mpo.get_W(i), ["wL", "p", "p*", "wR"], site) for i, site in enumerate(mpo.sites)
    ]
    cores[0] = cores[0][[mpo.get_IdL(0) or 0]]
    cores[-1] = cores[-1][..., [mpo.get_IdR(mpo.L - 1) or 0]]
    result = MPO(cores)
    return MPO(result + result.H) if mpo.explicit_plus_hc else result
