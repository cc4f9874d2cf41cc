"""Rank tests, and the estimates that invert them."""
