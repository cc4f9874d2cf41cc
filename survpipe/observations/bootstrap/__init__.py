"""`interval: bootstrap`. It needs only rows and results, so every method gets it from its decorator."""
