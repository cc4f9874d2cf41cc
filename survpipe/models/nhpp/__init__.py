"""The power-law process of a repairable system."""
