"""A gamma frailty that the rows of a cluster share."""
