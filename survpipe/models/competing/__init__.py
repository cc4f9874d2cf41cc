"""Regression when events compete, or lead from state to state."""
