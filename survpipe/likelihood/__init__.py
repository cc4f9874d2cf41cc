"""Log-likelihoods, and the one solver that maximises them."""
