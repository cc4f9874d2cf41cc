"""From estimates to bias, coverage and power."""
