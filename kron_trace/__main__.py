"""`python -m kron_trace` is the kron-trace command."""

from kron_trace._cli.main import main

main()
