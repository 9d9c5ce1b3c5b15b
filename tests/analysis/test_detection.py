"""Each effect is put into exact mean counts by hand, and must come out again."""

from dataclasses import replace

import numpy as np
import pytest

from labqst.analysis.counts import Counts
from labqst.analysis.reconstruct import reconstruct
from labqst.errors import InputError
from labqst.optics.arms import Arm, Detector
from tests.analysis.lab import chances, ghz, ginibre, measure

RHO = ginibre(2, seed=3)
CLEAN = measure(RHO, rate=1e4, seed=None, seconds=2)
SINGLES = np.random.default_rng(0).uniform(1e5, 9e5, (9, 2, 2))
BRIGHTNESS = np.linspace(0.6, 1.4, 9)


def pairs(per_port):
    return np.array([np.kron(first, second) for first, second in per_port])


def arms(*detectors):
    return Arm("a", (), *detectors[:2]), Arm("b", (), *detectors[2:])


def recovers(counts, correction, rho=RHO, **options):
    result = reconstruct(counts, target=rho, **options)
    assert result.rho == pytest.approx(rho, abs=1e-4)
    assert result.linear == pytest.approx(rho, abs=1e-8)
    assert any(correction in each for each in result.corrections)
    assert result.uncorrected["fidelity"] < 0.9999


def test_efficiencies():
    detectors = [Detector(efficiency) for efficiency in (1, 0.7, 0.4, 0.9)]
    values = CLEAN.counts * [0.4, 0.9, 0.28, 0.63]
    recovers(replace(CLEAN, arms=arms(*detectors), counts=values), "efficiencies")


def test_unequal_leakage_comes_before_efficiency():
    first = Detector(0.5, leakage=0.02), Detector(leakage=0.1)
    response = np.kron([[0.5 * 0.9, 0.5 * 0.02], [0.1, 0.98]], np.eye(2))
    recovers(
        replace(CLEAN, arms=arms(*first, Detector(), Detector()), counts=CLEAN.counts @ response.T), "leak"
    )


@pytest.mark.parametrize("size", [2, 4])
def test_crosstalk_with_one_detector(size):
    rho = ginibre(size)
    counts = measure(rho, letters="HVDR", detectors=1)
    crosstalk = 0.9 * np.eye(2**size) + 0.1 * np.random.default_rng(0).dirichlet(np.ones(2**size), 2**size).T
    values = chances(rho, counts.kets) @ crosstalk[:1].T
    recovers(replace(counts, counts=values, crosstalk=crosstalk, poisson=False), "crosstalk", rho)


@pytest.mark.parametrize(
    ("details", "window_s"),
    [
        ({"window_ns": 4}, 4e-9),
        ({"window_ns": 4, "pulse_rate_hz": 80e6}, 12.5e-9),
        ({"window_ns": 30, "pulse_rate_hz": 80e6}, 37.5e-9),
    ],
)
def test_accidentals(details, window_s):
    values = CLEAN.counts + pairs(SINGLES) * window_s / 2
    recovers(replace(CLEAN, counts=values, singles=SINGLES, **details), "accidentals")


def test_dead_time_of_pairs():
    values = CLEAN.counts * pairs(1 - SINGLES / 2 * 500e-9)
    recovers(
        replace(CLEAN, arms=arms(*[Detector(dead_time_ns=500)] * 4), counts=values, singles=SINGLES), "dead"
    )


def test_darks_and_dead_time_of_one_arm():
    rho = ginibre(1)
    counts = measure(rho, rate=1e6, seed=None, seconds=2, poisson=True)
    arriving = counts.counts / 2 + [2e4, 5e4]
    arm = Arm("a", (), *(Detector(dark_rate_hz=rate, dead_time_ns=300) for rate in (2e4, 5e4)))
    recovers(
        replace(counts, arms=(arm,), counts=2 * arriving / (1 + arriving * 300e-9)), "dark", rho, resamples=0
    )


def test_monitor():
    counts, brightness = measure(RHO, seed=None, letters="HVDR", detectors=1), np.linspace(60, 90, 16)
    recovers(replace(counts, counts=counts.counts * brightness[:, None], monitor=brightness), "monitor")


def test_free_rates_with_efficiencies_and_accidentals():
    efficiency, accidentals = np.array([1, 0.5, 0.8, 0.3]), np.full((9, 4), 200.0)
    values = CLEAN.counts * BRIGHTNESS[:, None] * efficiency + accidentals
    counts = replace(CLEAN, counts=values, outcome_efficiency=efficiency, accidentals=accidentals)
    recovers(counts, "free rate", drift=True)


def test_free_rates_need_every_port():
    with pytest.raises(InputError, match="arm 'arm1' has one detector"):
        reconstruct(measure(RHO, letters="HVDR", detectors=1), drift=True)


def test_counts_below_their_background_are_not_subtracted():
    counts = measure(ghz(2, 1), accidentals=np.full((9, 4), 3.0))
    result = reconstruct(counts, resamples=0)
    assert min(min(row.expected) for row in result.fit.residuals) >= 3
    assert np.linalg.eigvalsh(result.rho)[0] >= 0


@pytest.mark.parametrize(
    ("details", "said"),
    [
        ({"window_ns": 4}, "Accidentals are not corrected in 9 of 9"),
        ({"arms": arms(*[Detector(dead_time_ns=20)] * 4)}, "Dead time is not corrected"),
        ({"arms": arms(*[Detector(dark_rate_hz=20)] * 4)}, "Dark counts are not corrected"),
    ],
)
def test_a_correction_that_cannot_be_made_is_reported(details, said):
    result = reconstruct(replace(CLEAN, **details))
    assert said in result.warnings[0]
    assert (result.corrections, result.uncorrected) == ([], None)


def test_a_dark_row_is_left_out_if_others_cover_it():
    result = reconstruct(Counts.from_labels("HDRD", [[800, 200], [0, 0], [500, 500], [600, 400]]))
    assert [axis.value for axis in result.bloch[0]] == pytest.approx([0.2, 0, 0.6], abs=1e-4)
    assert "row 2 (D)" in result.warnings[0]
