"""Sites per stratum: Bethel's method, fixed rules and whole numbers."""
