"""Traces, entropies and partition functions of operators too large to write down.

The names in `__all__`, here and in the four namespaces, are the public interface. Every module
whose name starts with an underscore is private.
"""

from kron_trace import instances, models, plot, theory
from kron_trace._support.accuracy import UnreliableWarning
from kron_trace.api._entanglement import charge_moments, moment, ppt_test, renyi_entropy
from kron_trace.api._results import merge
from kron_trace.api._subsystems import partial_trace, partial_transpose
from kron_trace.api._thermodynamics import gibbs, thermal
from kron_trace.api._traces import matrix_function, plan, recover_factors, trace, variance
from kron_trace.io._foreign import register_adapters as _register_adapters
from kron_trace.io._load import load
from kron_trace.operators._coerce import as_operator
from kron_trace.operators._mpo import MPO, KronProduct
from kron_trace.operators._operator import Operator
from kron_trace.operators._oracle import Oracle
from kron_trace.operators._pauli_sum import PauliSum
from kron_trace.operators._sum_of_products import SumOfProducts
from kron_trace.probes._mps import MPSProbes
from kron_trace.sampling._estimate import Estimate
from kron_trace.vectors._mps import MPS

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
    "gibbs",
    "instances",
    "load",
    "matrix_function",
    "merge",
    "models",
    "moment",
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
