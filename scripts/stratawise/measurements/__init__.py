"""Results by site, layer and analyte, and the targets that are derived from them."""
