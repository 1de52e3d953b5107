"""The contraction of a general tensor network: planned once, and run many times."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from kron_trace._networks.ordering import Shape
from kron_trace._support import costs
from kron_trace._support.costs import CALL
from kron_trace._support.memory import memory_limit
from kron_trace._support.types import Array
from kron_trace._vectors.scaled import Scaled

Indices: TypeAlias = tuple[Hashable, ...]

_BYTES_PER_ENTRY = 48  # complex, for two operands and their product
_BATCH_ENTRIES = 2**21
_WIDEST_BATCH = 256


class Contraction:
    """A seeded plan. The last `batched` tensors, and then the result, get a leading batch axis."""

    def __init__(
        self,
        inputs: Sequence[Indices],
        output: Indices,
        sizes: Mapping[Hashable, int],
        batched: int = 0,
    ) -> None:
        import opt_einsum

        # Bonds of size 1 cost nothing, so a plan may pile up more of them than an array has axes.
        self._shape = tuple(sizes[index] for index in output)
        *inputs, output = (tuple(i for i in ix if sizes[i] > 1) for ix in (*inputs, output))
        used = dict.fromkeys(index for indices in inputs for index in indices)
        symbols = {index: opt_einsum.get_symbol(i + 1) for i, index in enumerate(used)}
        self._inputs = [tuple(symbols[i] for i in indices) for indices in inputs]
        self._output = tuple(symbols[index] for index in output)
        self._sizes = {symbol: sizes[index] for index, symbol in symbols.items()}
        self._batched = batched
        self._trees: dict[int, Any] = {}
        plan = Shape(self._inputs, self._output, self._sizes).plan(
            memory_limit() / _BYTES_PER_ENTRY
        )
        self._pairs = plan.pairs
        self.entries = max(plan.entries, math.prod(sizes[index] for index in output))
        self.bytes = _BYTES_PER_ENTRY * self.entries
        self._width = max(1, min(_BATCH_ENTRIES // self.entries, _WIDEST_BATCH))
        self._seconds = plan.seconds + len(inputs) * (
            8 * CALL / (self._width if batched else 1) + costs.NETWORK_TENSOR
        )

    @property
    def seconds(self) -> float:
        """For each entry of the batch; infinite if the network is too wide for the memory."""
        return self._seconds if self.bytes <= memory_limit() else math.inf

    def __call__(self, arrays: Sequence[Array]) -> Scaled:
        if not self._batched:
            return self._contract(arrays, 0)
        fixed, varying = arrays[: -self._batched], arrays[-self._batched :]
        count, parts = len(varying[0]), []
        for start in range(0, count, self._width):
            chunk = [array[start : start + self._width] for array in varying]
            parts.append(self._contract([*fixed, *chunk], len(chunk[0])))
        return Scaled.join(parts)

    def _contract(self, arrays: Sequence[Array], width: int) -> Scaled:
        """Contract along the plan, with a leading batch axis of this width unless it is 0."""
        if width not in self._trees:
            import cotengra

            batch, fixed = ("a",) * bool(width), len(self._inputs) - self._batched
            inputs = [*self._inputs[:fixed], *(batch + ix for ix in self._inputs[fixed:])]
            sizes = self._sizes | dict.fromkeys(batch, width)
            self._trees[width] = cotengra.ContractionTree.from_path(
                inputs, batch + self._output, sizes, ssa_path=self._pairs
            )
        tree = self._trees[width]
        shapes = ([tree.size_dict[index] for index in indices] for indices in tree.inputs)
        arrays = [array.reshape(shape) for array, shape in zip(arrays, shapes)]
        values, power = tree.contract(arrays, strip_exponent=True, check_zero=True)
        shape = (width, *self._shape) if width else self._shape
        if power == -math.inf:
            return Scaled.of(np.zeros(shape))
        return Scaled.of(np.reshape(values, shape)) * Scaled.from_log(power * math.log(10))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_trees": {}}
