"""A study's description, and the replicates that are drawn from it."""
