"""The readings that an arm's mounts may take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from labqst.design.route import Drive
from labqst.errors import InputError
from labqst.optics.arms import Arm, Plate
from labqst.optics.arrays import Real

# No mount approaches a reading to better than about 0.01°.
DECIMALS = 2
PERIOD_DEG = 180.0


def limited(arm: Arm, drives: Mapping[str, Drive] | None = None) -> Arm:
    """The arm with both limits set on every plate: its own and its drive's, or else one turn from 0°."""
    return replace(
        arm, plates=tuple(_limited(arm, plate, (drives or {}).get(plate.mount)) for plate in arm.plates)
    )


def _limited(arm: Arm, plate: Plate, drive: Drive | None) -> Plate:
    lows = [limit for limit in (plate.min_deg, drive.motion.min_deg if drive else None) if limit is not None]
    highs = [limit for limit in (plate.max_deg, drive.motion.max_deg if drive else None) if limit is not None]
    low, high = max(lows, default=-math.inf), min(highs, default=math.inf)
    if math.isinf(low):
        low = 0.0 if high > 0 else high - 360
    if math.isinf(high):
        high = 360.0 if low < 360 else low + 360
    if not low <= high:
        raise InputError(
            f"arm {arm.name!r}: mount {plate.mount!r} may go no lower than {low:g}° and no higher than "
            f"{high:g}°, which leaves no angle; correct its min_deg and max_deg"
        )
    return replace(plate, min_deg=low, max_deg=high)


@dataclass(frozen=True, eq=False)
class Box:
    """The lowest and highest reading of each plate."""

    low: Real
    high: Real

    @classmethod
    def of(cls, arm: Arm) -> "Box":
        plates = limited(arm).plates
        low = np.array([plate.min_deg for plate in plates], dtype=np.float64)
        return cls(low, np.array([plate.max_deg for plate in plates], dtype=np.float64))

    @property
    def home(self) -> Real:
        """The allowed readings nearest to those of freshly homed mounts."""
        return np.zeros_like(self.low).clip(self.low, self.high)

    def around(self, centre: Real, width_deg: float) -> "Box":
        """The part of this box, at most `width_deg` wide, that is most nearly centred on `centre`."""
        low = np.maximum(self.low, np.minimum(centre - width_deg / 2, self.high - width_deg))
        return Box(low, np.minimum(self.high, low + width_deg))

    def inset(self, margin_deg: Real) -> "Box":
        """Keep off the ends, on those mounts where a whole period of the plate still remains."""
        margin = np.where(self.high - self.low >= PERIOD_DEG + 2 * margin_deg, margin_deg, 0.0)
        return Box(self.low + margin, self.high - margin)

    def holds(self, readings: Real) -> np.ndarray[tuple[int, ...], np.dtype[np.bool_]]:
        return np.asarray(((readings >= self.low - 1e-9) & (readings <= self.high + 1e-9)).all(axis=-1))

    def rounded(self, readings: Real) -> Real:
        # Adding zero turns -0.0 into 0.0.
        return np.clip(readings.round(DECIMALS), self.low, self.high) + 0.0

    def fold(self, free: Real) -> tuple[Real, Real]:
        """Readings inside the box for any numbers, and their slopes, so that a search needs no constraints.

        The map is the identity in the interior, and turns round in a parabola at each limit.
        """
        width = self.high - self.low
        bend = np.clip(width / 4, 1e-9, 3.0)
        half_period = width + 2 * bend
        phase = (free - self.low + bend) % (2 * half_period) - half_period
        inward = half_period - np.abs(phase)
        below, above = np.maximum(2 * bend - inward, 0), np.maximum(inward - width, 0)
        readings = self.low - bend + inward + (below**2 - above**2) / (4 * bend)
        return readings, -np.sign(phase) * (1 - (below + above) / (2 * bend))
