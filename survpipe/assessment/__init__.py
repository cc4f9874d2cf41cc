"""Analyses of a fit. They are written against `fits/model.py`, so they serve any model."""
