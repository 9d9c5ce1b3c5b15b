"""Solutions that the counts cannot tell apart: which to keep, and how the others differ."""

import numpy as np

from labqst.analysis.calibration.inputs import label_vector
from labqst.analysis.calibration.model import measured_axes, wrapped
from labqst.analysis.calibration.record import Alternative, Difference, parameters_of
from labqst.analysis.calibration.scan import reading_grid
from labqst.optics.arms import Arm
from labqst.optics.arrays import Real

# A minimum this little above the best is not ruled out: five standard deviations.
TIE = 25.0
# Optics whose measured axes agree to this, in radians on the Bloch sphere, give the same ρ.
_SAME_AXES = 0.02
_MOST_OTHERS = 4
# What each mirror image does to the (x, y, z) of a reconstructed state.
_MIRRORS: dict[Difference, tuple[int, int, int]] = {
    "handedness": (1, -1, 1),
    "sense": (-1, 1, 1),
    "sense and handedness": (-1, -1, 1),
}
FURTHER_INPUTS = "HDR"


def nearest_form(arm: Arm, optics: Real) -> Real:
    """The same optics, written as near to the bench file as they can be.

    A plate with its zero moved by 90° and the retardance 360° − δ is the same plate, for any input.
    """
    nearest = optics.copy()
    for index, plate in enumerate(arm.plates):
        stated, own = np.array([plate.zero_deg, plate.retardance_deg]), slice(3 * index, 3 * index + 2)
        zero, retardance = optics[own]
        shifts = np.array([[zero, retardance], [zero + 90, -retardance]]) - stated
        shifts = np.stack([wrapped(shifts[:, 0], 180), wrapped(shifts[:, 1], 360)], axis=1)
        nearest[own] = stated + shifts[_plate_distance(*shifts.T).argmin()]
    return nearest


def nearest_tie(arm: Arm, minima: Real, costs: Real) -> tuple[Real, Real]:
    """Of the minima that fit as well as the best: the one nearest the bench file, and all of them."""
    ties = np.array([nearest_form(arm, optics) for optics in minima[costs < costs.min() + TIE]])
    shifts = (ties - [parameter.value for parameter in parameters_of([arm])])[:, : 3 * len(arm.plates)]
    # A reversed sense counts for more than any zero, since a file's zeros are often only placeholders.
    distance = (_plate_distance(shifts[:, 0::3], shifts[:, 1::3]) + 10 * np.abs(shifts[:, 2::3])).sum(axis=1)
    # A solution that is only just not ruled out must not displace one that fits clearly better.
    return ties[(distance + 1e3 * (costs[costs < costs.min() + TIE] > costs.min() + 9)).argmin()], ties


def alternatives(arm: Arm, kept: Real, ties: Real, axis_error: float) -> list[Alternative]:
    """The ties that would give another ρ, each kind once. `axis_error` is the kept solution's own."""
    readings, same = reading_grid(arm), max(_SAME_AXES, 3 * axis_error)
    axes = measured_axes(arm, kept, readings)
    seen: list[Real] = [axes]
    found: list[Alternative] = []
    for optics in ties:
        other = measured_axes(arm, optics, readings)
        images = {"same": axes} | {name: axes * signs for name, signs in _MIRRORS.items()}
        closest = min(images, key=lambda name: _apart(images[name], other))
        kind: Difference = "other"
        if _apart(images[closest], other) < same:
            if closest == "same" or any(alternative.differs_by == closest for alternative in found):
                continue
            kind = next(name for name in _MIRRORS if name == closest)
        elif any(_apart(known, other) < same for known in seen) or len(seen) > _MOST_OTHERS:
            continue
        else:
            seen.append(other)
        values = zip(parameters_of([arm]), optics.tolist(), strict=True)
        parameters = [parameter.model_copy(update={"value": value}) for parameter, value in values]
        settled_by = _settling_input(axes - other, kind)
        found.append(Alternative(arm=arm.name, differs_by=kind, parameters=parameters, settled_by=settled_by))
    return found


def axis_error(arm: Arm, optics: Real, covariance: Real) -> float:
    """The root-mean-square error of the measured axis, in radians on the Bloch sphere."""
    axes = measured_axes(arm, optics + np.vstack([0 * optics, 1e-6 * np.eye(len(optics))]), reading_grid(arm))
    slopes = (axes[1:] - axes[0]) / 1e-6
    return float(np.sqrt(max(np.einsum("ipk,ij,jpk->", slopes, covariance, slopes), 0) / axes.shape[1]))


def _settling_input(difference: Real, kind: Difference) -> str:
    if kind != "other":
        return "R" if kind == "handedness" else "D"
    contrast = {label: np.sqrt(np.mean((difference @ label_vector(label)) ** 2)) for label in FURTHER_INPUTS}
    return max(contrast, key=contrast.__getitem__)


def _plate_distance(zero_shift: Real, retardance_shift: Real) -> Real:
    return (zero_shift / 45) ** 2 + (retardance_shift / 30) ** 2


def _apart(axes: Real, other: Real) -> float:
    return float(np.sqrt(((axes - other) ** 2).sum(axis=-1).mean()))
