"""How far and how long the mounts move between settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from labqst.devices.mount import Motion
from labqst.optics.arrays import Real

Setting = Mapping[str, float]

# `Motion` takes anything shorter for no move at all.
_STILL_DEG = 1e-3
# Stands in for an infinite speed, which would give ∞/∞.
_INSTANT_DEG_S = 1e9


@dataclass(frozen=True)
class Drive:
    """A mount's motion and its port. Mounts on one port move in turn; different ports move at once."""

    motion: Motion
    port: str


def travel_deg(settings: Sequence[Setting]) -> float:
    """The sum, over consecutive settings, of the largest single turn."""
    return float(
        sum(
            max((abs(angle - before.get(mount, angle)) for mount, angle in after.items()), default=0.0)
            for before, after in pairwise(settings)
        )
    )


def motion_seconds(
    settings: Sequence[Setting], drives: Mapping[str, Drive], start: Setting | None = None
) -> float:
    """The time spent moving through the settings, from `start` or else from the first of them.

    A mount without a drive takes no time.
    """
    position, total = dict(start or {}), 0.0
    for setting in settings:
        busy: dict[str, float] = {}
        for mount, angle in setting.items():
            if drive := drives.get(mount):
                seconds = drive.motion.seconds(position.get(mount, angle), angle)
                busy[drive.port] = busy.get(drive.port, 0.0) + seconds
            position[mount] = angle
        total += max(busy.values(), default=0.0)
    return total


@dataclass(frozen=True)
class Pace:
    """`motion_seconds` for arrays of steps (…, mounts). Without drives, the cost is the travel."""

    motions: tuple[Motion, ...]
    # The columns that share each port.
    ports: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, mounts: Sequence[str], drives: Mapping[str, Drive] | None) -> "Pace":
        if not drives:
            return cls((Motion(1.0),) * len(mounts), tuple((column,) for column in range(len(mounts))))
        ports: dict[str, list[int]] = {}
        for column, mount in enumerate(mounts):
            ports.setdefault(drives[mount].port, []).append(column)
        return cls(tuple(drives[mount].motion for mount in mounts), tuple(map(tuple, ports.values())))

    def cost(self, steps_deg: Real) -> Real:
        busy = [
            np.sum([_seconds(self.motions[i], steps_deg[..., i]) for i in port], axis=0)
            for port in self.ports
        ]
        return np.asarray(np.max(busy, axis=0))

    def between(self, readings_deg: Real) -> Real:
        """The cost of going from each setting (rows) to each other (columns)."""
        blocks = np.array_split(readings_deg, 1 + len(readings_deg) // 100)
        return np.concatenate([self.cost(readings_deg - block[:, None]) for block in blocks])


def leg_seconds(distance_deg: Real, speed: Real | float, acceleration: Real | float) -> tuple[Real, Real]:
    """The time of a trapezoidal move, and its slope, which is one over the highest speed reached."""
    peak = np.minimum(
        np.minimum(speed, _INSTANT_DEG_S), np.sqrt(np.maximum(distance_deg, 1e-12) * acceleration)
    )
    return distance_deg / peak + peak / acceleration, 1 / peak


def _seconds(motion: Motion, steps_deg: Real) -> Real:
    overshoot = np.where(steps_deg < 0, motion.backlash_deg, 0.0)
    legs = np.stack([np.abs(steps_deg) + overshoot, overshoot])
    moving = leg_seconds(legs, motion.speed_deg_s, motion.acceleration_deg_s2)[0].sum(axis=0)
    return np.where(np.abs(steps_deg) < _STILL_DEG, 0.0, motion.overhead_s + moving)
