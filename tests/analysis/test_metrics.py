from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import sqrtm
from scipy.stats import unitary_group

from labqst.analysis import metrics
from tests.analysis.lab import ghz, ginibre, pure


def turned(rho, seed):
    arms = len(rho).bit_length() - 1
    turn = reduce(np.kron, [unitary_group.rvs(2, random_state=seed + arm) for arm in range(arms)])
    return turn @ rho @ turn.conj().T


def test_werner_states_as_a_batch():
    p = np.array([0, 0.2, 0.5, 0.9])
    values = metrics.metrics_of(np.array([turned(ghz(2, each), 0) for each in p]), ghz(2, 1))
    large, small = (1 + 3 * p) / 4, (1 - p) / 4
    assert values["purity"] == pytest.approx((1 + 3 * p**2) / 4)
    assert values["entropy"] == pytest.approx(-large * np.log2(large) - 3 * small * np.log2(small))
    assert values["fidelity_local"] == pytest.approx(large)
    assert values["concurrence"] == pytest.approx(((3 * p - 1) / 2).clip(0))
    assert values["negativity"] == pytest.approx(((3 * p - 1) / 2).clip(0))
    assert values["chsh"] == pytest.approx(8**0.5 * p)


@settings(max_examples=25)
@given(st.floats(0, np.pi / 4), st.floats(0, np.pi / 4), st.integers(0, 10**6))
def test_pure_pairs_follow_their_schmidt_angles(angle, other, seed):
    rho = turned(pure(np.cos(angle), 0, 0, np.sin(angle)), seed)
    values = metrics.metrics_of(rho, pure(0, np.cos(other), 1j * np.sin(other), 0))
    assert values["concurrence"] == pytest.approx(np.sin(2 * angle), abs=1e-9)
    assert values["chsh"] == pytest.approx(2 * np.hypot(1, np.sin(2 * angle)))
    assert values["entropy"] == pytest.approx(0, abs=1e-12)
    assert values["fidelity_local"] == pytest.approx(np.cos(angle - other) ** 2, abs=1e-4)


def test_fidelity_of_mixed_states():
    rho, target = ginibre(3, 1), ginibre(3, 2)
    assert metrics.fidelity(rho, target) == pytest.approx(np.trace(sqrtm(rho @ target)).real ** 2)


@pytest.mark.parametrize(
    "target", [ginibre(1), ginibre(2), ginibre(3, rank=2), ginibre(4, rank=1), ghz(5, 1)]
)
def test_local_rotations_are_found(target):
    assert metrics.fidelity_local(turned(target, 5), target) == pytest.approx(1, abs=1e-5)


def test_bloch_vectors_keep_their_arms_and_signs():
    rho = reduce(np.kron, [pure(1, 1j), pure(0, 1), pure(1, 1)])
    assert metrics.bloch(rho) == pytest.approx(np.array([[0, 1, 0], [0, 0, -1], [1, 0, 0]]))
