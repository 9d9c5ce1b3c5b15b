import math

import numpy as np
import pytest

from labqst.analysis.counts import Counts
from labqst.analysis.reconstruct import reconstruct
from labqst.design.forecast import expected_error
from labqst.design.plan import make_design
from labqst.errors import InputError
from labqst.optics.states import density_matrix
from tests.design.optics import kets_of, make_arm, make_arms, operators_of, random_state

THREE_BASES = [{"a0": 0, "a1": 0}, {"a0": 45, "a1": 22.5}, {"a0": 45, "a1": 0}]


@pytest.mark.parametrize("y", [0.3, -0.9])
def test_a_qubit_in_three_bases_has_binomial_errors(y):
    state = np.array([[1, -1j * y], [1j * y, 1]]) / 2
    errors = expected_error(
        [make_arm()], THREE_BASES, gate_s=0.5, rate_hz=2e4, target=density_matrix("R", 1), state=state
    )
    along = math.sqrt((1 - y * y) / 1e4)
    rms = math.sqrt((along**2 + 2 / 1e4) / 8)
    assert errors == pytest.approx({"purity": abs(y) * along, "fidelity": along / 2, "rho": rms}, rel=0.03)


def test_without_a_state_the_errors_are_an_average():
    errors = expected_error([make_arm()], THREE_BASES, gate_s=1, rate_hz=1e4)
    assert errors == pytest.approx({"purity": 0.01, "rho": math.sqrt(3 / 8e4)})


def test_the_scatter_of_real_fits_at_the_edge_of_the_states():
    random = np.random.default_rng(5)
    arms = (make_arm("a", efficiency=0.6), make_arm("b", (100, 170), detectors=1))
    settings, target = make_design(arms).settings, random_state(random, 4, 1)
    state = 0.99 * target + 0.01 * np.eye(4) / 4
    means = 3000 * np.einsum("jab,ba->j", operators_of(arms, settings), state).real.reshape(len(settings), -1)
    kets = np.stack([kets_of(arm, settings) for arm in arms], axis=1)
    draws = [Counts(arms, kets, random.poisson(means).astype(float)) for _ in range(300)]
    fits = np.array([reconstruct(counts, resamples=0).rho for counts in draws])
    observed = {
        "purity": np.einsum("sab,sba->s", fits, fits).real.std(),
        "fidelity": np.einsum("sab,ba->s", fits, target).real.std(),
        "rho": math.sqrt(fits.var(axis=0).mean()),
    }
    errors = expected_error(arms, settings, gate_s=3, rate_hz=1000, target=target, state=state)
    assert errors == pytest.approx(observed, rel=0.1)


def test_almost_no_light_gives_large_errors_and_large_benches_none():
    target = density_matrix("D", 1)
    assert 0.2 < expected_error([make_arm()], THREE_BASES, gate_s=1e-3, rate_hz=1, target=target)["rho"] < 1
    arms = make_arms(5)
    assert expected_error(arms, make_design(arms).settings, gate_s=1, rate_hz=1) == {}


@pytest.mark.parametrize(
    ("settings", "rate_hz", "message"),
    [
        (THREE_BASES, 0, "above 0"),
        (THREE_BASES, math.nan, "above 0"),
        (THREE_BASES[:2], 1, "not informationally complete"),
        ([{"a0": 0}], 1, "'a1'"),
        ([], 1, "needs settings"),
    ],
)
def test_bad_requests(settings, rate_hz, message):
    with pytest.raises(InputError, match=message):
        expected_error([make_arm()], settings, gate_s=1, rate_hz=rate_hz)
