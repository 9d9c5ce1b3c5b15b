"""Puts a bench's arms in the place of those that a file implies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labqst.analysis.counts import Counts
from labqst.errors import InputError
from labqst.optics.arms import Arm, Detector, outcomes_of
from labqst.optics.arrays import Real


def with_bench(counts: Counts, bench: Sequence[Arm], name: str) -> Counts:
    """The bench's detectors hold. Where it leaves one ideal, what the file says of it is kept."""
    if len(bench) != len(counts.arms):
        raise InputError(
            f"{name} has settings for {len(counts.arms)} arm(s), but the bench has {len(bench)}; "
            "give the bench on which these counts were taken"
        )
    arms, warnings = [], list(counts.warnings)
    for ours, implied in zip(bench, counts.arms, strict=True):
        transmitted = implied.transmitted if ours.transmitted == Detector() else ours.transmitted
        reflected = ours.reflected
        if implied.reflected is None:
            # A port that was not counted still matters if it draws light from the other.
            reflected = reflected if reflected and reflected.leakage else None
        elif reflected is None:
            reflected = implied.reflected
            if reflected == Detector():
                reflected = Detector(efficiency=transmitted.efficiency)
                warnings.append(
                    f"the bench has no reflected detector in arm {ours.name}, but the file has its counts; "
                    "it was taken to be as efficient as the transmitted one"
                )
        elif reflected == Detector() == ours.transmitted:
            reflected = implied.reflected
        else:
            # Efficiencies are ratios within an arm, so the pair must come from one source.
            transmitted = ours.transmitted
        pairs = (implied.transmitted, transmitted), (implied.reflected, reflected)
        if any(theirs not in (None, Detector(), kept) for theirs, kept in pairs):
            warnings.append(f"the bench's detectors replace those that the file gives for arm {ours.name}")
        arms.append(replace(ours, transmitted=transmitted, reflected=reflected))

    unequal = any(arm.reflected and arm.reflected.efficiency != arm.transmitted.efficiency for arm in bench)
    if unequal and counts.outcome_efficiency is not None and np.ptp(counts.outcome_efficiency) > 0:
        warnings.append("both the file and the bench give efficiencies, and both were applied")
    if counts.crosstalk is not None and any(detector.leakage for arm in bench for detector in arm.detectors):
        warnings.append("the file gives crosstalk and the bench gives leakage, and both were applied")

    outcomes = outcomes_of(arms)
    places = [outcomes.index(outcome) for outcome in counts.outcomes]

    def widened(values: Real, filler: float) -> Real:
        wide = np.full((*values.shape[:-1], len(outcomes)), filler, dtype=float)
        wide[..., places] = values
        return wide

    window, efficiency = counts.window_ns, counts.outcome_efficiency
    return replace(
        counts,
        arms=tuple(arms),
        counts=widened(counts.counts, np.nan),
        accidentals=None if counts.accidentals is None else widened(counts.accidentals, np.nan),
        window_ns=widened(window, 0) if isinstance(window, np.ndarray) else window,
        outcome_efficiency=None if efficiency is None else widened(efficiency, 1),
        warnings=tuple(warnings),
    )
