"""Royston and Parmar's flexible parametric model."""
