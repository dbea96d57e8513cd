"""The reading of results from tables, for priors and rounds alike."""
