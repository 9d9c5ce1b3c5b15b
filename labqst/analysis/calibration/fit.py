"""Calibration from known input states."""

from collections.abc import Iterator, Sequence

import numpy as np

from labqst.analysis.calibration.data import Scan, gather
from labqst.analysis.calibration.equivalents import nearest_tie
from labqst.analysis.calibration.inputs import (
    input_name,
    input_vectors,
    require_fringes,
    require_usable_input,
)
from labqst.analysis.calibration.model import Model
from labqst.analysis.calibration.record import Calibration
from labqst.analysis.calibration.report import finish, report
from labqst.analysis.calibration.search import search
from labqst.errors import InputError
from labqst.optics.arms import Arm
from labqst.optics.arrays import Real

_MOST_INPUTS = 8
_FEWEST_POINTS_PER_SCAN = 6


def calibrate(arms: Sequence[Arm], scans: Sequence[Scan]) -> Calibration:
    """Fit the optics of all arms. Among solutions that fit equally well, the one nearest `arms` is kept."""
    if len(scans) > _MOST_INPUTS:
        raise InputError(f"a calibration takes at most {_MOST_INPUTS} scans, not {len(scans)}")
    data = gather(arms, scans)
    for scan in scans:
        require_usable_input(arms, scan.input)
    inputs = np.array([input_vectors(arms, scan.input) for scan in scans])
    names = [input_name(scan.input, vectors) for scan, vectors in zip(scans, inputs, strict=True)]
    model = Model(arms, data, inputs)
    needed = max(2 * len(model.free) // (len(arms) if model.rate_per_point else 1), 12)
    if len(data.counts) < needed or data.membership.sum(axis=0).min() < _FEWEST_POINTS_PER_SCAN:
        raise InputError(
            f"{len(data.counts)} points are too few to calibrate these arms; take at least {needed}, "
            f"and {_FEWEST_POINTS_PER_SCAN} with each input"
        )
    require_fringes(arms, data, inputs, names)

    guess, ties = model.stated.copy(), []
    for arm, own, minima in zip(arms, model.slices, search(model, _singles_rates(scans)), strict=True):
        guess[own], tied = nearest_tie(arm, *minima)
        ties.append(tied)
    calibration = report(model, finish(model, guess), ties, names)
    calibration.notes = list(_notes(arms, calibration))
    calibration.warnings += dict.fromkeys(warning for scan in scans for warning in scan.counts.warnings)
    return calibration


def _singles_rates(scans: Sequence[Scan]) -> Real | None:
    """At each arm's transmitted port, (points, arms), if every point has them."""
    rates = []
    for counts in (scan.counts for scan in scans):
        if counts.singles is None:
            return None
        rates.append(counts.singles[:, :, 0] / (1 if counts.seconds is None else counts.seconds[:, None]))
    return np.concatenate(rates)


def _notes(arms: Sequence[Arm], calibration: Calibration) -> Iterator[str]:
    yield (
        "The inputs are taken to be exactly as stated. They define H, D and R for later results, and "
        "any impurity of theirs is counted as leakage."
    )
    if calibration.alternatives:
        yield (
            "Several solutions explain these counts equally well, and the one nearest the bench file was "
            f"kept. To settle it, add a scan with the input {' and one with '.join(calibration.further_inputs)}."
        )
    if any(abs(plate.retardance_deg % 360 - 180) < 45 for arm in arms for plate in arm.plates):
        yield (
            "A half-wave plate with retardance δ equals one with 360° − δ and its zero 90° away. Both give "
            "the same ρ, and the form nearer the bench file is shown."
        )
    if lone := [arm.name for arm in arms if not arm.reflected]:
        yield (
            f"With one detector in {', '.join(lone)}, the source must be steady during a scan, apart from a "
            "slow trend, and only the leakage into the transmitted port can be measured."
        )
