"""Files and foreign objects: one module for each format or library."""
