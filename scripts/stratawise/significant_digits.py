"""Round figures, for messages and for defaults that people will read."""


def two_digits(value: float) -> float:
    """Return the value rounded to two significant digits."""
    return float(f"{value:.2g}")
