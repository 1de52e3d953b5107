"""ITensor's MPS and MPO groups. Indices are matched by identity, since their order varies."""

import math
from typing import Any, NamedTuple

import numpy as np

from kron_trace._operators.public.mpo import MPO
from kron_trace._support.memory import require_memory
from kron_trace._support.types import Array
from kron_trace._vectors.mps import MPS


class _Index(NamedTuple):
    identity: int
    prime: int
    size: int


def attribute(item: Any, name: str) -> str:
    value = item.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _tensor(group: Any) -> tuple[Array, list[_Index]]:
    """One ITensor as a dense array, with an index for each axis."""
    groups = [group[f"inds/index_{i + 1}"] for i in range(int(group["inds/length"][()]))]
    indices = [_Index(*(int(g[name][()]) for name in ("id", "plev", "dim"))) for g in groups]
    shape = [index.size for index in indices]
    storage = group["storage" if "storage" in group else "store"]
    require_memory(
        32 * max(math.prod(shape), storage["data"].size), f"The tensor {group.name}", "Truncate it."
    )
    data = np.ravel(storage["data"][()])
    if "__complex__" in storage["data"].attrs:  # old files interleave the two parts
        data = data.view(complex)
    kind = attribute(storage, "type")
    if kind.startswith("Dense") and data.size == math.prod(shape):
        return data.reshape(shape, order="F"), indices
    if not kind.startswith("BlockSparse"):
        raise ValueError(
            f"{group.name} has {data.size} entries of {kind!r} storage for the shape {shape}. "
            "Convert it with dense() and save it again."
        )
    edges = [np.cumsum([0, *g["space/dims"][()]]) for g in groups]
    array = np.zeros(shape, data.dtype)
    for *blocks, offset in storage["offsets"][()].reshape(-1, len(shape) + 1):
        block = array[tuple(slice(edge[b - 1], edge[b]) for edge, b in zip(edges, blocks))]
        block[...] = data[offset : offset + block.size].reshape(block.shape, order="F")
    return array, indices


def read_chain(group: Any) -> MPS | MPO:
    """The chain whose links are the indices that neighbouring tensors share."""
    kind = attribute(group, "type")
    tensors = [_tensor(group[f"{kind}[{i + 1}]"]) for i in range(int(group["length"][()]))]
    rank, cores = 1 + (kind == "MPO"), []
    for i, (array, indices) in enumerate(tensors):
        before, after = (tensors[j][1] if 0 <= j < len(tensors) else [] for j in (i - 1, i + 1))
        left, right = (sorted({*indices} & {*other}) for other in (before, after))
        free = sorted(
            {*indices} - {*left, *right}, key=lambda index: (index.size == 1, -index.prime)
        )
        physical, spare = free[:rank], free[rank:]
        if (
            len(physical) < rank
            or any(index.size > 1 for index in spare)
            or (rank == 2 and physical[0].prime == physical[1].prime)
        ):
            raise ValueError(
                f"site {i} of the {kind} does not have one site index"
                f"{', primed and unprimed' * (rank == 2)}. Check its links and prime levels."
            )
        order = [indices.index(index) for index in (*left, *physical, *right, *spare)]
        shape = (math.prod(index.size for index in left), *(index.size for index in physical), -1)
        cores.append(array.transpose(order).reshape(shape))
    return MPO(cores) if kind == "MPO" else MPS(cores)
