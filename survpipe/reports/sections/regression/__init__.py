"""The section of a regression, and the blocks that other fits with covariates share."""
