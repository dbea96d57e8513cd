"""Strata, allocation and selection."""
