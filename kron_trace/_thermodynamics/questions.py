"""What a thermal run is asked, in the form that every method gets it."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kron_trace._operators.coarser import derived
from kron_trace._operators.coerce import as_engine
from kron_trace._operators.engine import Engine
from kron_trace._operators.matrix import Matrix
from kron_trace._operators.structured import looks_hermitian
from kron_trace._operators.subsystems import adjoint
from kron_trace._operators.sum import add, scale
from kron_trace._support import costs
from kron_trace._support.charges import checked_charges
from kron_trace._support.checks import brief, checked_array, checked_real
from kron_trace._support.memory import TooLargeError
from kron_trace._support.types import Array
from kron_trace._thermodynamics.units import in_its_unit
from kron_trace._vectors.batches import DENSE

DEFAULT_ATOL = 0.01  # of log Z
IMAGINARY = "\0imaginary"  # ends the name of an observable's second Hermitian part


@dataclass(frozen=True, eq=False)
class Questions:
    """Checked arguments. A method gets them once each charge is shown to be conserved.

    Attributes:
        betas: `(β,)`, in the order given.
        observables: Hermitian operators on the Hamiltonian's sites.
        charges: For each site, the whole or half charge of each of its basis states.
        sector: The totals of those charges that are fixed.
        units: The powers of two that were taken out of any observables.
    """

    betas: Array
    observables: Mapping[str, Engine] = field(default_factory=dict)
    charges: Mapping[str, list[Array]] = field(default_factory=dict)
    sector: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        hamiltonian: Engine,
        betas: Any,
        observables: Any,
        charges: Any,
        sector: Any,
        in_units: bool = True,
    ) -> Questions:
        """From a user's arguments. An observable that is not Hermitian becomes two that are."""
        dims = hamiltonian.dims
        parts: dict[str, Engine] = {}
        units: dict[str, int] = {}
        for name, given in _named(observables, "observables", '{"M": operator}').items():
            role = f"The observable {name!r}"
            observable = multipliable(_observable(name, given, hamiltonian), role)
            observable, unit = in_its_unit(observable) if in_units else (observable, 0)
            parts |= _hermitian_parts(name, observable)
            units |= {name: unit} if unit else {}
        named = _named(charges, "charges", '{"Sz": [0.5, -0.5]}')
        every = tuple(range(len(dims)))
        listed = {name: checked_charges(each, dims, every) for name, each in named.items()}
        totals = checked_numbers(sector, listed, "sector")
        for name, total in totals.items():
            if 2 * total % 1:
                raise ValueError(
                    f"sector[{name!r}] is {total}. A charge is a whole or half number."
                )
        return cls(checked_betas(betas), parts, listed, totals, units)


def checked_reals(given: Any, name: str) -> Array:
    values = np.atleast_1d(checked_array(given, name))
    if values.ndim > 1 or not values.size or values.dtype.kind == "c":
        raise ValueError(f"{name} must be one or more real numbers. Pass a number or a flat list.")
    return values


def checked_betas(given: Any) -> Array:
    if (betas := checked_reals(given, "betas")).min() < 0:
        raise ValueError(
            "betas must be one or more real numbers, none below zero. For a negative temperature, "
            "pass -H."
        )
    return betas


def _named(given: Any, argument: str, example: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError(f"{argument} must be a dict whose keys are names. Pass, say, {example}.")
    return dict(given)


def checked_numbers(given: Any, charges: Collection[str], argument: str) -> dict[str, float]:
    """A real number for some of the charges."""
    named = _named(given, argument, '{"Sz": 0}')
    for name in named.keys() - set(charges):
        known = f"The run's charges are {list(charges)}" if charges else "The run has no charges"
        raise ValueError(
            f"{argument} names {name!r}. {known}. Name it in kt.thermal's charges too, as in "
            f"charges={{{name!r}: [0.5, -0.5]}}."
        )
    return {
        name: checked_real(named[name], f"{argument}[{name!r}]")
        for name in charges
        if name in named
    }


def _observable(name: str, given: Any, hamiltonian: Engine) -> Engine:
    """On the Hamiltonian's sites. A Pauli sum on fewer qubits is padded, as in a product."""
    try:
        return as_engine(given, hamiltonian.dims)
    except (TypeError, ValueError) as error:
        if isinstance(error, MemoryError):
            raise
        raise (TypeError if isinstance(error, TypeError) else ValueError)(
            f"The observable {name!r} must be an operator on the sites of H, whose dims are "
            f"{brief(hamiltonian.dims)}. {error}"
        ) from error


def multipliable(operator: Engine, role: str) -> Engine:
    """An oracle takes only Kronecker vectors, so it is written out where that is affordable."""
    if not operator.opaque or operator.apply_cost(DENSE)[0] < math.inf:
        return operator
    if operator.dense_cost() > costs.LONGEST:
        raise TooLargeError(
            f"{role} takes only Kronecker vectors, and is too large to write out. Pass it as a "
            "LinearOperator, a sum of terms or an MPO."
        )
    return Matrix(operator.to_dense(), operator.dims)


def _hermitian_parts(name: str, operator: Engine) -> dict[str, Engine]:
    """Itself, or its real and its imaginary part."""
    if operator.hermitian or looks_hermitian(operator):
        return {name: operator}
    other = derived(adjoint, operator)
    real, imaginary = (
        derived(scale, derived(add, operator, other, sign), factor)
        for sign, factor in ((1, 0.5), (-1, -0.5j))
    )
    return {name: real, name + IMAGINARY: imaginary}
