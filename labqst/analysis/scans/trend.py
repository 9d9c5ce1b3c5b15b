"""Whether a quantity that was measured several times stayed put."""

import math
from dataclasses import dataclass

import numpy as np

from labqst.analysis.result import Metric
from labqst.analysis.scans.common import SIGNIFICANT, least_squares
from labqst.optics.arrays import Real


@dataclass(frozen=True)
class Trend:
    # Its error is the larger of shot noise and the scatter.
    mean: Metric
    # The straight line's values at the lowest and at the highest x.
    ends: tuple[float, float]
    # The slope, or the scatter, is more than the error bars explain.
    drifts: bool


def trend(x: Real, values: Real, errors: Real) -> Trend:
    count = len(values)
    scatter = float(values.std(ddof=1)) / math.sqrt(count) if count > 1 else 0.0
    # One variance for all: an error bar that shrinks as its value nears a bound would otherwise win the fit.
    variance = float((errors**2).mean())
    mean = Metric(value=float(values.mean()), error=max(math.sqrt(variance / count), scatter) or None)
    if count < 2 or not variance or not np.ptp(x):
        return Trend(mean, (mean.value, mean.value), False)
    offsets, variances = (x - x.mean()) / np.ptp(x), np.full(count, variance)
    level = least_squares(np.ones((count, 1)), values, variances)[2]
    (_, slope), covariance, _ = least_squares(np.column_stack([np.ones(count), offsets]), values, variances)
    drifts = level.chi2 > level.limit(SIGNIFICANT) or abs(slope) > SIGNIFICANT * math.sqrt(covariance[1, 1])
    return Trend(mean, (mean.value + slope * offsets.min(), mean.value + slope * offsets.max()), bool(drifts))
