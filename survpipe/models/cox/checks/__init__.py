"""How well a Cox model fits: residuals, concordance, and the test of proportional hazards."""
