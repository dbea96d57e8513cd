"""Probability samples, each with its inclusion probabilities."""
