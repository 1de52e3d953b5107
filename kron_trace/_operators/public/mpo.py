"""Matrix product operators, and Kronecker products as their bond-1 case."""

import math
from typing import Any

from kron_trace._operators.coarser import derived
from kron_trace._operators.engine import Engine, engine_behind
from kron_trace._operators.mpo import Chain, Factors
from kron_trace._operators.public.operator import FACES, Operator
from kron_trace._support.adapters import adopt
from kron_trace._support.checks import checked_square
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores, quimb_chain


class MPO(Operator):
    """A matrix product operator.

    Args:
        cores: One array `(left, row, column, right)` for each site. The outer bonds are 1, or
            equal for a ring. The arrays are copied. An operator that has an MPO form, such as a
            `PauliSum` or an MPO from quimb or TeNPy, is converted exactly.
    """

    def __init__(self, cores: Any) -> None:
        cores = adopt(cores)
        if engine := engine_behind(cores):
            chain = derived(_as_chain, engine)
        elif isinstance(cores, Cores):
            chain = Chain(cores)
        else:
            chain = Chain(Cores.checked(cores, ("left", "row", "column", "right")))
        chain.name = type(self).__name__
        self._hold(chain)

    @property
    def cores(self) -> list[Array]:
        """Copies of the cores, each `(left, row, column, right)`."""
        return self._engine.mpo.values()

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return self._engine.mpo.bond

    def to_quimb(self) -> Any:
        """The same operator as a quimb `MatrixProductOperator`."""
        return quimb_chain(self._engine.mpo, "MatrixProductOperator", "ludr")


class KronProduct(MPO):
    """`factors[0] ⊗ factors[1] ⊗ ...`, for square matrices of any sizes."""

    def __init__(self, factors: Any) -> None:
        if not isinstance(factors, Cores):
            factors = [checked_square(f, f"Factor {i}") for i, f in enumerate(factors)]
            if not factors:
                raise ValueError("There are no factors. Pass one square matrix for each site.")
            factors = Cores.of(factor[None, :, :, None] for factor in factors)
        self._hold(Factors(factors))

    @property
    def factors(self) -> list[Array]:
        """Copies of the factors."""
        return [core[0, :, :, 0] for core in self.cores]


def _as_chain(engine: Engine) -> Chain:
    if engine.mpo_bond == math.inf:
        raise engine.refusal("an MPO form")
    return Chain(engine.mpo)


FACES.update({Chain: MPO, Factors: KronProduct})
