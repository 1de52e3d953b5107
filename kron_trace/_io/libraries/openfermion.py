"""OpenFermion's QubitOperator. It stores no qubit count, so idle last qubits need `dims`."""

from typing import Any

from kron_trace._operators.public.sums import PauliSum
from kron_trace._paulis.labels import Collector


def from_openfermion(obj: Any) -> PauliSum:
    if not {*getattr(obj, "actions", ["other"])} <= {*"XYZ"}:
        raise TypeError(
            f"OpenFermion's {type(obj).__name__} is not a qubit operator. Map it to qubits first, "
            "as with openfermion.jordan_wigner."
        )
    collector = Collector()
    collector.add_indexed([("I", 0)], 0)
    for term, coefficient in obj.terms.items():
        try:
            value = complex(coefficient)
        except TypeError:
            raise ValueError(
                f"The coefficient {coefficient} is symbolic. Substitute a number."
            ) from None
        collector.add_indexed([(letter, int(site)) for site, letter in term], value)
    return PauliSum(collector)
