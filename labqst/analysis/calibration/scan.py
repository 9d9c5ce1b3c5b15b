"""The mount readings that a calibration visits."""

from collections.abc import Sequence

import numpy as np

from labqst.analysis.calibration.data import require_plates
from labqst.errors import InputError
from labqst.optics.arms import Arm, Plate
from labqst.optics.arrays import Real

MOST_SCAN_POINTS = 100
_FEWEST_PER_INPUT = 12
_CHECK_POINTS = 12
# A plate turned by half a revolution is the same plate.
_PERIOD_DEG = 180.0


def calibration_scans(
    arms: Sequence[Arm], inputs: int = 1, points: int = MOST_SCAN_POINTS
) -> list[list[dict[str, float]]]:
    """For each input, the readings to visit, in order. The inputs share `points` among them.

    The points fill every mount's half revolution evenly, so they serve wherever the zeros are.
    """
    require_plates(arms)
    if inputs < 1 or not _FEWEST_PER_INPUT * inputs <= points <= MOST_SCAN_POINTS:
        raise InputError(
            f"{inputs} input(s) cannot share {points} points; a scan has at most {MOST_SCAN_POINTS} in all, "
            f"and at least {_FEWEST_PER_INPUT} for each of one or more inputs"
        )
    # An arm with two detectors is read apart from the others, so it can take its own shortest path.
    # Arms with one are seen only through their product, and must not move in step.
    groups = [arm.plates for arm in arms if arm.reflected]
    if lone := tuple(plate for arm in arms if not arm.reflected for plate in arm.plates):
        groups.append(lone)
    sizes = [points // inputs + (index < points % inputs) for index in range(inputs)]
    scans: list[list[dict[str, float]]] = [[{} for _ in range(size)] for size in sizes]
    for plates in groups:
        rng = np.random.default_rng(0)
        low, high = np.array([_window(plate) for plate in plates]).T
        position = low
        for scan in scans:
            spread = (low + (high - low) * _spread(len(scan), len(plates), rng)).round(2).clip(low, high)
            path = _short_path(spread, position)
            position = path[-1]
            for setting, row in zip(scan, path.tolist(), strict=True):
                setting.update(zip((plate.mount for plate in plates), row, strict=True))
    mounts = [mount for arm in arms for mount in arm.mounts]
    return [[{mount: setting[mount] for mount in mounts} for setting in scan] for scan in scans]


def check_scan(arms: Sequence[Arm]) -> list[dict[str, float]]:
    """The readings of a quick check."""
    return calibration_scans(arms, points=_CHECK_POINTS)[0]


def reading_grid(arm: Arm) -> Real:
    """Readings (points, plates) from all over an arm's travel, on which to compare optics."""
    low, high = np.array([_window(plate) for plate in arm.plates]).T
    readings: Real = low + (high - low) * np.random.default_rng(0).random((96, len(arm.plates)))
    return readings


def _window(plate: Plate) -> tuple[float, float]:
    lowest = -np.inf if plate.min_deg is None else plate.min_deg
    highest = np.inf if plate.max_deg is None else plate.max_deg
    if not lowest <= highest:
        raise InputError(f"mount {plate.mount!r} has min_deg above max_deg; exchange them")
    low = max(lowest, min(0.0, highest - _PERIOD_DEG))
    return low, min(highest, low + _PERIOD_DEG)


def _spread(points: int, mounts: int, rng: np.random.Generator) -> Real:
    """A Latin hypercube in the unit cube: of many, the one that best separates the plates' harmonics."""
    cubes = (rng.random((60, points, mounts)).argsort(axis=1) + rng.uniform(0.2, 0.8, mounts)) / points
    # A fringe holds each plate's angle twice and four times, and the products of those.
    waves = np.exp(2j * np.pi * np.concatenate([cubes, -cubes, 2 * cubes, -2 * cubes], axis=-1))
    overlap = np.abs(waves.conj().swapaxes(1, 2) @ waves) ** 2
    best: Real = cubes[overlap.sum(axis=(1, 2)).argmin()]
    return best


def _short_path(points: Real, start: Real) -> Real:
    """Nearest neighbours, improved by 2-opt. Mounts turn together, so a step costs its largest turn."""
    places = np.vstack([start, points])
    count = len(places)
    # The extra row is a free end, at no distance from anywhere.
    distance = np.pad(np.abs(places[:, None] - places[None]).max(axis=-1), (0, 1))
    visited, left = [0], list(range(1, count))
    while left:
        visited.append(left.pop(int(distance[visited[-1], left].argmin())))
    order = np.array([*visited, count])
    while True:
        tails, heads = order[:-1], order[1:]
        legs = distance[tails, heads]
        saving = legs[:, None] + legs - distance[np.ix_(tails, tails)] - distance[np.ix_(heads, heads)]
        saving = np.triu(saving, 2)
        first, last = divmod(int(saving.argmax()), count)
        if saving[first, last] < 1e-9:
            path: Real = places[order[1:-1]]
            return path
        order[first + 1 : last + 1] = order[last:first:-1].copy()
