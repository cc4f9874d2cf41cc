"""The roles that `survpipe init` proposes."""
