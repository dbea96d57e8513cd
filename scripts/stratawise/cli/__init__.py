"""The stratawise command."""
