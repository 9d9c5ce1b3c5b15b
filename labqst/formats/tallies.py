"""Whether a file's values are photon counts."""

from collections.abc import Sequence

import numpy as np

from labqst.analysis.counts import whole_numbers
from labqst.errors import InputError
from labqst.optics.arrays import Real


def are_counts(
    values: Real, seconds: Real | None, rows: Sequence[str], name: str, warnings: list[str]
) -> bool:
    """True for whole numbers. Fractions add a warning, or are refused where their meaning changes ρ."""
    if whole_numbers(values):
        return True
    row, column = np.argwhere(np.abs(values - values.round()) > 1e-9 * values)[0]
    problem = f"{rows[row]}: {values[row, column]:.10g} is not a whole number"
    if seconds is not None and np.ptp(seconds) > 0.01 * seconds.max():
        raise InputError(
            f"{name}, {problem}, and the counting times differ; set the option 'rates' if the values are "
            "per second, or say that they are totals but not photon counts ('poisson' false)"
        )
    warnings.append(f"{problem}, so the values were not taken for photon counts")
    return False
