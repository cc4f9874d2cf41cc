"""The proof that an assignment is the best."""
