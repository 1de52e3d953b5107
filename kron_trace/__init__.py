"""Traces, entropies and partition functions of operators too large to write down.

The names in `__all__`, here and in the four namespaces, are the public interface. Every module
whose name starts with an underscore is private.
"""

from kron_trace import instances, models, plot, theory
from kron_trace._api.entanglement import (
    charge_moments,
    entanglement_spectrum,
    log_negativity,
    moment,
    mutual_information,
    ppt_test,
    renyi_entropy,
)
from kron_trace._api.results import merge
from kron_trace._api.subsystems import partial_trace, partial_transpose
from kron_trace._api.thermodynamics import gibbs, thermal
from kron_trace._api.traces import matrix_function, plan, recover_factors, trace, variance
from kron_trace._io.libraries.registry import register_adapters as _register_adapters
from kron_trace._io.load import load
from kron_trace._operators.public.conversion import as_operator
from kron_trace._operators.public.mpo import MPO, KronProduct
from kron_trace._operators.public.operator import Operator
from kron_trace._operators.public.oracle import Oracle
from kron_trace._operators.public.sums import PauliSum, SumOfProducts
from kron_trace._probes.mps import MPSProbes
from kron_trace._results.estimate import Estimate
from kron_trace._support.accuracy import UnreliableWarning
from kron_trace._vectors.mps import MPS

__version__ = "0.1.0"

__all__ = [
    "MPO",
    "MPS",
    "Estimate",
    "KronProduct",
    "MPSProbes",
    "Operator",
    "Oracle",
    "PauliSum",
    "SumOfProducts",
    "UnreliableWarning",
    "as_operator",
    "charge_moments",
    "entanglement_spectrum",
    "gibbs",
    "instances",
    "load",
    "log_negativity",
    "matrix_function",
    "merge",
    "models",
    "moment",
    "mutual_information",
    "partial_trace",
    "partial_transpose",
    "plan",
    "plot",
    "ppt_test",
    "recover_factors",
    "renyi_entropy",
    "theory",
    "thermal",
    "trace",
    "variance",
]

_register_adapters()
