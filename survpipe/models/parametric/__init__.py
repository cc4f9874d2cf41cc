"""One family of distributions for each group."""
