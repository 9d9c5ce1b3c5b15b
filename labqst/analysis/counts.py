"""Counts, with all that is known about how they were taken."""

from dataclasses import dataclass

from labqst.optics.arms import Arm, outcomes_of
from labqst.optics.arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Counts:
    """One row per setting; a setting may occur in several rows. Arrays start with the row."""

    # The detectors come from here. The plates have already gone into `kets`.
    arms: tuple[Arm, ...]
    # (rows, arms, 2): the normalised state that each arm sends to its transmitted port.
    kets: Complex
    # (rows, outcomes), in the order of `outcomes`. NaN marks an outcome that a row did not measure.
    counts: Real
    # (rows,): counting times; None means equal and unknown.
    seconds: Real | None = None
    # (rows, arms, 2): singles counts at the T and R ports, NaN where unknown.
    singles: Real | None = None
    # (rows, outcomes): expected accidental counts, given directly. They replace the estimate from singles.
    accidentals: Real | None = None
    # (rows,): the source's relative brightness, as a rate.
    monitor: Real | None = None
    # Full width of the coincidence window: one number, or one per outcome.
    window_ns: float | Real | None = None
    # Repetition rate of a pulsed pump; None for a continuous one.
    pulse_rate_hz: float | None = None
    # (outcomes,): relative efficiency of each outcome, on top of the detectors' own.
    outcome_efficiency: Real | None = None
    # (2ⁿ, 2ⁿ): the share of ideal outcome [column] that is recorded as outcome [row].
    crosstalk: Real | None = None
    # False for rates, means and analogue readings, which have no Poisson error bars.
    poisson: bool = True
    # What to call each row in messages, such as "row 7 (HD)".
    names: tuple[str, ...] = ()
    # Doubts about the data, which the result repeats.
    warnings: tuple[str, ...] = ()

    @property
    def outcomes(self) -> tuple[str, ...]:
        return outcomes_of(self.arms)
