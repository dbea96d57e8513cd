"""Simulated populations and surveys, on which designs are sized and judged."""
