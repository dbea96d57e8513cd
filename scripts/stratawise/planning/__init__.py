"""Strata, allocation and selection put together into a design and its plan."""
