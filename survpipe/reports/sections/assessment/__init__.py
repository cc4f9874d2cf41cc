"""Sections of the analyses of a fit."""
