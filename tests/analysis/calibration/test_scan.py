import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labqst.analysis.calibration import calibrate, calibration_scans
from labqst.errors import InputError
from labqst.optics.arms import Arm
from tests.analysis.calibration.benches import misses, scans_of, stated_arm, true_arm


@settings(max_examples=20)
@given(
    plates=st.integers(1, 3),
    detectors=st.integers(1, 2),
    inputs=st.integers(1, 8),
    lowest=st.none() | st.floats(-400, 400),
    span=st.none() | st.floats(0, 400),
)
def test_scans_stay_within_travel_and_share_100_points(plates, detectors, inputs, lowest, span):
    highest = None if span is None else (lowest or 0) + span
    arms = [stated_arm("a", [90] * plates, detectors, min_deg=lowest, max_deg=highest), stated_arm("b")]
    scans = calibration_scans(arms, inputs)
    points = [point for scan in scans for point in scan]
    assert (len(scans), len(points)) == (inputs, 100)
    assert all(tuple(point) == arms[0].mounts + arms[1].mounts for point in points)
    readings = np.array([[point[mount] for mount in arms[0].mounts] for point in points])
    assert lowest is None or readings.min() >= lowest
    assert highest is None or readings.max() <= highest
    assert np.ptp(readings, axis=0).min() >= 0.85 * (180 if None in (lowest, span) else min(span, 180)) - 0.02


def test_the_path_is_short():
    (scan,) = calibration_scans([stated_arm("a"), stated_arm("b")])
    steps = np.abs(np.diff([list(point.values()) for point in scan], axis=0)).max(axis=1)
    # A square grid of 100 points over 180° × 180° needs 18° a step; an unordered scan needs about 105°.
    assert steps.mean() < 18


def test_a_quarter_turn_of_travel_is_enough():
    rng = np.random.default_rng(0)
    stated = [stated_arm(min_deg=10, max_deg=100)]
    truth = [true_arm(stated[0], rng)]
    found = misses(calibrate(stated, scans_of(stated, truth, "HDR", rng)), truth)
    assert np.abs(found["zero_deg"][:, 0]).max() < 0.3
    assert np.abs(found["retardance_deg"][:, 0]).max() < 0.8


@pytest.mark.parametrize(
    ("arms", "options", "reason"),
    [
        ([Arm("a")], {}, "has 0 plates"),
        ([stated_arm()], {"points": 101}, "at most 100"),
        ([stated_arm()], {"inputs": 9}, "at least 12"),
        ([stated_arm(min_deg=5, max_deg=0)], {}, "min_deg above max_deg"),
    ],
)
def test_refusals(arms, options, reason):
    with pytest.raises(InputError, match=reason):
        calibration_scans(arms, **options)
