"""One module for each way to estimate a trace."""
