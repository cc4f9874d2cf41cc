"""Warnings for an answer that is computed rightly, and misleads all the same.

Every method gets them, as far as its record says that they apply.
"""
