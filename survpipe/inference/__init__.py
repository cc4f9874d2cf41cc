"""Errors, limits and tests, each written once over an `Objective`."""
