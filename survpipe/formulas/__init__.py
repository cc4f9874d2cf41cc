"""From a formula to a design matrix, without running the user's text as code."""
