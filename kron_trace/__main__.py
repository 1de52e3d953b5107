"""`python -m kron_trace` is the kron-trace command."""

from kron_trace.cli._main import main

main()
