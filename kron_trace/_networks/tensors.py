"""A tensor network as plain arrays with named axes."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

from kron_trace._networks.contraction import Contraction, Indices
from kron_trace._support.lazy import lazy
from kron_trace._support.routes import Route
from kron_trace._support.types import Array
from kron_trace._vectors.scaled import Scaled, rescaled


@dataclass(frozen=True, eq=False)
class Tensors:
    """Arrays with named axes, and a common factor. Equal names are contracted."""

    arrays: list[Array]
    indices: list[Indices]
    scale: Scaled

    @classmethod
    def of(cls, arrays: Sequence[Array], indices: Sequence[Indices], scale: Scaled) -> Tensors:
        units, shifts = zip(*map(rescaled, arrays))
        return cls(list(units), list(indices), Scaled.of(scale, sum(shifts)))

    @lazy
    def sizes(self) -> dict[Hashable, int]:
        return {i: d for a, names in zip(self.arrays, self.indices) for i, d in zip(names, a.shape)}

    def renamed(self, names: Mapping[Hashable, Hashable]) -> Tensors:
        return replace(self, indices=[tuple(names.get(i, i) for i in ix) for ix in self.indices])

    def conj(self) -> Tensors:
        return Tensors([array.conj() for array in self.arrays], self.indices, self.scale.conj())

    def __and__(self, other: Tensors) -> Tensors:
        return Tensors(
            self.arrays + other.arrays, self.indices + other.indices, self.scale * other.scale
        )

    def route(self, output: Indices) -> tuple[Contraction, Route[Scaled]]:
        plan = Contraction(self.indices, output, self.sizes)
        return plan, Route(plan.seconds, lambda: plan(self.arrays) * self.scale)

    def ring(self, rows: Indices, columns: Indices, power: int) -> Tensors:
        """The closed network of `tr A^power`, for the operator with these open indices."""

        def replica(j: int) -> Tensors:
            names: dict[Hashable, Hashable] = {index: (j, index) for index in self.sizes}
            names |= {c: ((j + 1) % power, r) for r, c in zip(rows, columns)}
            return self.renamed(names)

        return functools.reduce(Tensors.__and__, map(replica, range(power)))
