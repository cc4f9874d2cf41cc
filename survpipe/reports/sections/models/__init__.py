"""The sections of fitted models."""
