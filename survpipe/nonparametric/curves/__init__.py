"""Survival curves, hazards and life tables."""
