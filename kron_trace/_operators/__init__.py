"""One module for each structure, with its kernels beside it."""
