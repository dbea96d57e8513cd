"""Kriging with external drift: its trend, variogram, equations and checks."""
