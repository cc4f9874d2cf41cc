"""The sections of curves and rank tests."""
