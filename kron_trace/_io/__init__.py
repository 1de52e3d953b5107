"""Files and foreign objects."""
