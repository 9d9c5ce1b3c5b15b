"""Numbers as a paper prints them."""

import math

_MOST_DECIMALS = 9


def with_error(value: float, error: float | None) -> str:
    """Such as "0.9597 ± 0.0034": the error to two figures, and the value to the same place."""
    if error is None or not math.isfinite(error):
        return f"{value:z.4f}"
    # Rounding first makes 0.0996 two figures as 0.10, not three as 0.100.
    exponent = int(f"{error:.1e}".partition("e")[2])
    decimals = max(0, 1 - exponent) if error > 0 and 1 - exponent <= _MOST_DECIMALS else 4
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"
