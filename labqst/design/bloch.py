"""An arm on the Bloch sphere: what its readings measure and how well, with derivatives for the searches."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labqst.design.ewv import matrix_ewv
from labqst.design.model import Sensitivity
from labqst.optics.arms import Arm, port_response
from labqst.optics.arrays import Real

_GOLDEN = (1 + math.sqrt(5)) / 2
# A mean over the icosahedron equals the mean over all pure states, for polynomials up to degree five.
_ICOSAHEDRON = np.array(
    [np.roll((0, one, long), turn) for turn in range(3) for one in (1, -1) for long in (_GOLDEN, -_GOLDEN)]
) / math.hypot(1, _GOLDEN)


def axes_and_slopes(arm: Arm, readings_deg: Real) -> tuple[Real, Real]:
    """The Bloch vector sent to the transmitted port, (…, 3), and its change per degree, (plates, …, 3)."""
    # Entry 0 is the vector and the rest are its derivatives, since a plate turns them all alike.
    x, y, z = np.zeros((3, 1 + len(arm.plates), *readings_deg.shape[:-1]))
    z[0] = 1 if arm.transmits == "H" else -1
    for index, plate in reversed(list(enumerate(arm.plates))):
        rate = math.radians(2 * plate.sense)
        angle = rate * (readings_deg[..., index] - plate.zero_deg)
        cos, sin = np.cos(angle), np.sin(angle)
        delay = math.radians(plate.retardance_deg)
        along, across = cos * z + sin * x, cos * x - sin * z
        along[1 + index], across[1 + index] = rate * across[0], -rate * along[0]
        across, y = (
            math.cos(delay) * across + math.sin(delay) * y,
            math.cos(delay) * y - math.sin(delay) * across,
        )
        z, x = cos * along - sin * across, cos * across + sin * along
        z[1 + index] -= rate * x[0]
        x[1 + index] += rate * z[0]
    stacked = np.stack([x, y, z], axis=-1)
    return stacked[0], stacked[1:]


def axes_of(arm: Arm, readings_deg: Real) -> Real:
    return axes_and_slopes(arm, readings_deg)[0]


def arm_matrix(arm: Arm, readings_deg: Real) -> Real:
    """The arm's measurement matrix, as (settings, ports, 4) with columns I, X, Y, Z."""
    return _with_one(axes_of(arm, readings_deg))[:, None, :] * _port_rows(arm)


def joint_matrix(arms: Sequence[Arm], readings_deg: Sequence[Real]) -> Real:
    """The measurement matrix (settings × outcomes, 4ⁿ) over Pauli products, from each arm's readings."""
    joint = np.ones((len(readings_deg[0]), 1, 1))
    for arm, readings in zip(arms, readings_deg, strict=True):
        grown = np.einsum("sai,sbj->sabij", joint, arm_matrix(arm, readings))
        joint = grown.reshape(len(joint), -1, 4 * joint.shape[-1])
    return joint.reshape(-1, joint.shape[-1])


def arm_ewv(arm: Arm, readings_deg: Real) -> float:
    return matrix_ewv(arm_matrix(arm, readings_deg).reshape(-1, 4))


def isotropic_ewv(arm: Arm) -> float:
    """What evenly spread settings give with this arm's detectors: 10, unless they are unequal or leak."""
    mean, contrast = _port_rows(arm)[:, :2].T
    intensity = (mean**3).sum() / (mean**2).sum() ** 2
    return float(mean.sum() * (intensity + 9 * (mean * contrast**2).sum() / (contrast**2).sum() ** 2))


class LogEwv:
    """ln `ewv` and its gradient, for a batch of one arm's designs of shape (designs, settings, plates)."""

    def __init__(self, arm: Arm) -> None:
        self._arm = arm
        rows = _port_rows(arm)
        rows /= rows[:, 0].sum()
        # MᵀM and Mᵀ·diag(mean counts)·M are these, times the moments of (1, x, y, z) element by element.
        self._gram = rows.T @ rows
        self._noise = rows.T @ (rows[:, :1] * rows)

    def __call__(self, readings_deg: Real) -> tuple[Real, Real]:
        axes, slopes = axes_and_slopes(self._arm, readings_deg)
        stokes = _with_one(axes)
        moments = stokes.swapaxes(1, 2) @ stokes + 1e-9 * np.eye(4)
        inverse = np.linalg.inv(self._gram * moments)
        covariance = inverse @ (self._noise * moments) @ inverse
        variance = np.abs(np.einsum("bii->b", covariance))
        mixed = covariance @ inverse
        by_moment = self._noise * (inverse @ inverse) - self._gram * (mixed + mixed.swapaxes(1, 2))
        by_axis = stokes @ by_moment[:, :, 1:] * (2 / variance)[:, None, None]
        return np.log(variance * axes.shape[1]), np.einsum("pbki,bki->bkp", slopes, by_axis)


def sensitivity(arm: Arm, readings_deg: Real) -> Sensitivity:
    """How far errors in the plates' zeros and retardances move the linear estimate, over all pure states."""
    matrix = arm_matrix(arm, readings_deg).reshape(-1, 4)
    inverse, step_deg = np.linalg.pinv(matrix), 1e-4

    def shift(field: str) -> float:
        squares = 0.0
        for index, plate in enumerate(arm.plates):
            plates = list(arm.plates)
            plates[index] = replace(plate, **{field: getattr(plate, field) + step_deg})
            true = arm_matrix(replace(arm, plates=tuple(plates)), readings_deg).reshape(-1, 4)
            change = _with_one(_ICOSAHEDRON) @ (inverse @ (true - matrix)).T / step_deg
            squares += float(((change[:, 1:] - _ICOSAHEDRON * change[:, :1]) ** 2).sum(axis=1).mean())
        return round(math.sqrt(squares), 5)

    return Sensitivity(angle=shift("zero_deg"), retardance=shift("retardance_deg"))


def _port_rows(arm: Arm) -> Real:
    """For each port, the factors of (1, x, y, z) in its row of the measurement matrix."""
    rows: Real = port_response(arm) @ np.array([[1, 1, 1, 1], [1, -1, -1, -1]]) / 2
    return rows


def _with_one(axes: Real) -> Real:
    return np.concatenate([np.ones_like(axes[..., :1]), axes], axis=-1)
