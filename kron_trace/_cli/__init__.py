"""The kron-trace command."""
