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

_MOST_INPUTS = 8
_MOST_LEAKAGE = 0.2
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
    for arm, own, minima in zip(arms, model.slices, search(model), strict=True):
        guess[own], tied = nearest_tie(arm, *minima)
        ties.append(tied)
    calibration = report(model, finish(model, guess), ties, names)
    for parameter in calibration.parameters:
        if (
            parameter.quantity == "leakage"
            and parameter.value > _MOST_LEAKAGE
            and calibration.verdict != "poor"
        ):
            raise InputError(
                f"arm {parameter.arm!r} shows only a faint fringe, as if its splitter leaked "
                f"{parameter.value:.0%}; the input is far from pure, or stray light or accidentals drown it. "
                "Put a polariser in front of the plates, and state window_ns and the dark rates"
            )
    calibration.notes = list(_notes(arms, calibration))
    return calibration


def _notes(arms: Sequence[Arm], calibration: Calibration) -> Iterator[str]:
    yield (
        "The inputs are taken to be exactly as stated. They define H, D and R for later results, and "
        "any impurity of theirs is counted as leakage."
    )
    if calibration.alternatives:
        further = " and one with ".join(calibration.further_inputs)
        yield (
            "Several solutions explain these counts equally well, and the one nearest the bench file was "
            f"kept. To settle it, add a scan with the input {further}."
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
