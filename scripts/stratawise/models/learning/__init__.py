"""Models that learn from the covariates, and the choice among them."""
