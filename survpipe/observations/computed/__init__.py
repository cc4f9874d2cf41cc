"""The columns that a dataset's `derive` computes from others."""
