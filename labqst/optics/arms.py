"""An analyser arm: wave plates, a polarising splitter, and one or two detectors."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from labqst.optics.arrays import Complex, Real

MOST_ARMS = 6


@dataclass(frozen=True)
class Plate:
    """A retarder in a mount, which reads `zero_deg + sense × angle` for a fast axis at `angle` from H."""

    mount: str
    retardance_deg: float
    zero_deg: float = 0.0
    sense: int = 1
    # The mount readings that may be used; None is no limit.
    min_deg: float | None = None
    max_deg: float | None = None

    def axis_deg(self, reading_deg: ArrayLike) -> Real:
        return self.sense * (np.asarray(reading_deg, dtype=np.float64) - self.zero_deg)

    def reading_deg(self, axis_deg: ArrayLike) -> Real:
        return self.zero_deg + self.sense * np.asarray(axis_deg, dtype=np.float64)


@dataclass(frozen=True)
class Detector:
    # Only ratios between detectors matter.
    efficiency: float = 1.0
    # The share of the light meant for the splitter's other port that arrives at this one instead.
    leakage: float = 0.0
    dark_rate_hz: float = 0.0
    dead_time_ns: float = 0.0


@dataclass(frozen=True)
class Arm:
    """Plates are in the order that light meets them. Counts given by labels have arms without plates."""

    name: str
    plates: tuple[Plate, ...] = ()
    transmitted: Detector = Detector()
    reflected: Detector | None = None
    transmits: Literal["H", "V"] = "H"

    @property
    def mounts(self) -> tuple[str, ...]:
        return tuple(plate.mount for plate in self.plates)

    @property
    def ports(self) -> str:
        """The ports that have a detector: "T" or "TR"."""
        return "T" if self.reflected is None else "TR"

    @property
    def detectors(self) -> tuple[Detector, ...]:
        return (self.transmitted,) if self.reflected is None else (self.transmitted, self.reflected)


def outcomes_of(arms: Sequence[Arm]) -> tuple[str, ...]:
    """Every outcome that these arms count, first arm slowest: TT, TR, RT, RR."""
    return tuple("".join(letters) for letters in product(*(arm.ports for arm in arms)))


def retarder(retardance_deg: ArrayLike, axis_deg: ArrayLike) -> Complex:
    """Jones matrices R(θ)·diag(1, e^{iδ})·R(−θ), of shape (…, 2, 2)."""
    theta = np.radians(axis_deg)
    c, s, phase = np.cos(theta), np.sin(theta), np.exp(1j * np.radians(retardance_deg))
    cross = (1 - phase) * s * c
    elements = np.stack([c * c + phase * s * s, cross, cross, s * s + phase * c * c], axis=-1)
    return elements.reshape(*cross.shape, 2, 2)


def transmitted_kets(arm: Arm, readings_deg: ArrayLike) -> Complex:
    """The state sent to the transmitted port, (…, 2), for mount readings of shape (…, plates)."""
    readings = np.asarray(readings_deg, dtype=np.float64)
    kets = np.zeros((*readings.shape[:-1], 2), dtype=np.complex128)
    kets[..., "HV".index(arm.transmits)] = 1
    # Follow the light backwards, from the splitter to the source.
    for index, plate in reversed(list(enumerate(arm.plates))):
        jones = retarder(plate.retardance_deg, plate.axis_deg(readings[..., index]))
        kets = np.einsum("...ji,...j->...i", jones.conj(), kets)
    return kets


def port_response(arm: Arm) -> Real:
    """The chance of a click at each counted port (rows) for light meant for T and for R (columns)."""
    into_t = arm.transmitted.leakage
    into_r = arm.reflected.leakage if arm.reflected else 0.0
    routing = np.array([[1 - into_r, into_t], [into_r, 1 - into_t]])
    efficiencies = np.array([detector.efficiency for detector in arm.detectors])
    response: Real = efficiencies[:, None] * routing[: len(efficiencies)]
    return response


def port_operators(arm: Arm, kets: Complex) -> Complex:
    """Measurement operators (…, ports, 2, 2), with efficiency and leakage, for transmitted kets (…, 2)."""
    transmitted = kets[..., :, None] * kets[..., None, :].conj()
    ideal = np.stack([transmitted, np.eye(2) - transmitted], axis=-3)
    operators: Complex = np.einsum("pq,...qij->...pij", port_response(arm), ideal)
    return operators
