"""The true values that estimates are held against."""
