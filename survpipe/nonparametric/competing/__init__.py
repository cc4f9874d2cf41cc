"""Competing causes of failure."""
