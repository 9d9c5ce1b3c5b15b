"""The points of one or more scans, checked and laid out as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from labqst.analysis.counts import Counts
from labqst.errors import InputError
from labqst.optics.arms import MOST_ARMS, Arm, outcomes_of
from labqst.optics.arrays import Real
from labqst.optics.states import State

Readings = Sequence[Mapping[str, float]]

MOST_POINTS = 2000
_MOST_PLATES = 3
# Analogue readings have no unit, so they are scaled to this mean.
_ANALOGUE_MEAN = 1e4


@dataclass(frozen=True, eq=False)
class Scan:
    """Points taken with one input state and one source rate."""

    # The mount angles that were read back, one mapping for each row of `counts`.
    readings: Readings
    # As for a tomography. Its `kets` and its arms' optics are not used.
    counts: Counts
    # None for an unknown probe.
    input: State | None = None


@dataclass(frozen=True, eq=False)
class Data:
    # For each arm, (points, plates).
    readings: tuple[Real, ...]
    # (points, outcomes): expected counts are rate × exposure × the optics' response + background.
    counts: Real
    exposure: Real
    background: Real
    # (points, scans): 1 where a point belongs to a scan.
    membership: Real
    poisson: bool
    # One of these counts in the user's unit.
    unit: float = 1.0


def require_plates(arms: Sequence[Arm]) -> None:
    if not 1 <= len(arms) <= MOST_ARMS:
        raise InputError(f"a calibration needs 1 to {MOST_ARMS} arms, not {len(arms)}")
    if len({arm.name for arm in arms}) < len(arms):
        raise InputError("two arms have the same name; give each its own")
    for arm in arms:
        if not 1 <= len(arm.plates) <= _MOST_PLATES:
            raise InputError(
                f"arm {arm.name!r} has {len(arm.plates)} plates; a calibration needs a bench file that "
                f"lists 1 to {_MOST_PLATES} for each arm"
            )


def reading_arrays(arms: Sequence[Arm], readings: Readings, rows: int) -> tuple[Real, ...]:
    """For each arm, its mounts' readings as (rows, plates)."""
    if len(readings) != rows:
        raise InputError(f"there are {len(readings)} sets of mount angles for {rows} rows of counts")
    for number, row in enumerate(readings, 1):
        for mount in (mount for arm in arms for mount in arm.mounts):
            if mount not in row or not np.isfinite(row[mount]):
                raise InputError(f"point {number} has no angle for mount {mount!r}; each point needs all")
    return tuple(np.array([[row[m] for m in arm.mounts] for row in readings], dtype=float) for arm in arms)


def gather(arms: Sequence[Arm], scans: Sequence[Scan]) -> Data:
    require_plates(arms)
    sizes = [len(scan.counts.counts) for scan in scans]
    if not sizes or not min(sizes) or sum(sizes) > MOST_POINTS:
        raise InputError(f"a calibration needs points in every scan, and at most {MOST_POINTS} in all")
    if len({scan.counts.poisson for scan in scans}) > 1:
        raise InputError("some scans hold photon counts and others analogue readings; give one kind")
    for number, scan in enumerate(scans, 1):
        _require_usable(arms, scan.counts, f"scan {number}")
    readings = [reading_arrays(arms, scan.readings, size) for scan, size in zip(scans, sizes, strict=True)]
    counts = np.concatenate([scan.counts.counts for scan in scans]).astype(float)
    exposure, background = np.concatenate([_conditions(arms, scan.counts) for scan in scans], axis=1)
    poisson = scans[0].counts.poisson
    scale = 1.0 if poisson else _ANALOGUE_MEAN / np.abs(counts).mean()
    return Data(
        readings=tuple(np.concatenate(arm) for arm in zip(*readings, strict=True)),
        counts=scale * counts,
        exposure=exposure,
        background=scale * background,
        membership=np.repeat(np.eye(len(scans)), sizes, axis=0),
        poisson=poisson,
        unit=1 / scale,
    )


def arm_data(arms: Sequence[Arm], data: Data, index: int, responses: Sequence[Real]) -> Data:
    """One arm's share of the counts, given the other arms' responses as (points, ports)."""
    others = [np.ones_like(response) if i == index else response for i, response in enumerate(responses)]
    return Data(
        readings=(data.readings[index],),
        counts=by_port(arms, data.counts, index),
        exposure=by_port(arms, data.exposure * joint(others), index),
        background=by_port(arms, data.background, index),
        membership=data.membership,
        poisson=data.poisson,
    )


def by_port(arms: Sequence[Arm], table: Real, index: int) -> Real:
    """A (points, outcomes) table, summed over all arms but one."""
    shaped = table.reshape(len(table), *(len(arm.ports) for arm in arms))
    summed: Real = shaped.sum(axis=tuple(1 + i for i in range(len(arms)) if i != index))
    return summed


def joint(responses: Sequence[Real]) -> Real:
    """The response of each outcome to a product state, from the arms' responses (…, ports)."""
    return reduce(lambda a, b: (a[..., :, None] * b[..., None, :]).reshape(*a.shape[:-1], -1), responses)


def _require_usable(arms: Sequence[Arm], counts: Counts, place: str) -> None:
    outcomes = outcomes_of(arms)
    if counts.counts.shape[1:] != (len(outcomes),) or not np.isfinite(counts.counts).all():
        raise InputError(f"{place} must give every point a count for each of {', '.join(outcomes)}")
    if (counts.poisson and counts.counts.min() < 0) or np.abs(counts.counts).max() > 1e15:
        raise InputError(f"{place} has counts below 0 or above 1e15; give the counts as they were taken")
    if counts.counts.sum() <= 0:
        raise InputError(f"{place} has no counts; unblock the source, and check the channels and delays")
    for name, values in (("counting time", counts.seconds), ("monitor reading", counts.monitor)):
        if values is not None and not (np.isfinite(values) & (values > 0)).all():
            raise InputError(f"{place} has a {name} that is not a positive number")
    if counts.crosstalk is not None:
        raise InputError(f"{place} has a crosstalk matrix; leave it out, as the calibration fits the leakage")


def _conditions(arms: Sequence[Arm], counts: Counts) -> tuple[Real, Real]:
    """Exposure and background, each (points, outcomes)."""
    rows, ports = len(counts.counts), [len(arm.ports) for arm in arms]
    seconds = (np.ones(rows) if counts.seconds is None else counts.seconds)[:, None]
    singles = [np.zeros((rows, n)) for n in ports]
    if len(arms) == 1 and counts.poisson and counts.seconds is not None:
        singles = [counts.counts / seconds]
    elif counts.singles is not None:
        singles = [np.nan_to_num(counts.singles[:, i, :n]) / seconds for i, n in enumerate(ports)]
    dead_s = [1e-9 * np.array([d.dead_time_ns for d in arm.detectors]) for arm in arms]
    live = joint([np.maximum(1 - rate * dead, 1e-3) for rate, dead in zip(singles, dead_s, strict=True)])
    exposure = seconds * live
    if counts.monitor is not None:
        exposure = exposure * counts.monitor[:, None]
    if counts.outcome_efficiency is not None:
        exposure = exposure * counts.outcome_efficiency
    background = np.zeros_like(exposure)
    if counts.accidentals is not None:
        background = np.nan_to_num(counts.accidentals)
    elif len(arms) == 1 and counts.seconds is not None:
        background = seconds * live * [d.dark_rate_hz for d in arms[0].detectors]
    elif len(arms) == 2 and counts.seconds is not None:
        window_s = 1 / counts.pulse_rate_hz if counts.pulse_rate_hz else 1e-9 * (counts.window_ns or 0)
        background = joint(singles) * window_s * seconds
    return exposure, background
