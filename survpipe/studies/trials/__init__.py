"""Trials in calendar time: accrual, cut-offs, interim looks, and the search for a size."""
