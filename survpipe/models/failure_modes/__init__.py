"""Independent failure modes in series."""
