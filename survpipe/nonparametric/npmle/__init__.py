"""The nonparametric maximum likelihood estimate."""
