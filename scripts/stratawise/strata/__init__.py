"""The ways of dividing a domain into strata."""
