"""Which adapter serves which library. None of them imports its library."""

from kron_trace._support.adapters import register
from kron_trace.io._openfermion import from_openfermion
from kron_trace.io._qiskit import from_qiskit
from kron_trace.io._quimb import from_quimb
from kron_trace.io._qutip import from_qutip
from kron_trace.io._tenpy import from_tenpy


def register_adapters() -> None:
    register("openfermion", from_openfermion)
    register("qiskit", from_qiskit)
    register("quimb", from_quimb)
    register("qutip", from_qutip)
    register("tenpy", from_tenpy)
