"""The study's settings: one model, and the loader that explains what is wrong."""
