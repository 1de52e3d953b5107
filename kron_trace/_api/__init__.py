"""The public functions: they convert foreign objects, check options and call downward."""
