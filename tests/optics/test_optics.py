import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labqst.errors import InputError
from labqst.optics.arms import Arm, Detector, Plate, outcomes_of, port_operators, retarder, transmitted_kets
from labqst.optics.arrays import Matrix
from labqst.optics.states import KETS, bloch_vectors, density_matrix

USUAL = Arm("a", (Plate("quarter", 90), Plate("half", 180)))
degrees = st.floats(-360, 360)


@pytest.mark.parametrize(
    ("angles", "vector"),
    [
        ((0, 0), (0, 0, 1)),
        ((0, 45), (0, 0, -1)),
        ((45, 22.5), (1, 0, 0)),
        ((45, 0), (0, 1, 0)),
        ((0, 22.5), (0, -1, 0)),
        ((30, 10), (0.8138, 0.3420, 0.4698)),
    ],
)
def test_plates_agree_with_kwiats_package(angles, vector):
    assert bloch_vectors(transmitted_kets(USUAL, angles)) == pytest.approx(vector, abs=1e-4)


@given(degrees, degrees)
def test_a_retarder_delays_the_slow_axis(retardance, axis):
    c, s = np.cos(np.radians(axis)), np.sin(np.radians(axis))
    jones = retarder(retardance, axis)
    assert jones @ [c, s] == pytest.approx([c, s])
    assert jones @ [-s, c] == pytest.approx(np.exp(1j * np.radians(retardance)) * np.array([-s, c]))


def test_zero_sense_and_port():
    arm = Arm("a", (Plate("half", 180, zero_deg=12.5, sense=-1),), transmits="V")
    assert bloch_vectors(transmitted_kets(arm, [-10])) == pytest.approx([-1, 0, 0])


def test_ports_carry_leakage_and_efficiency():
    arm = Arm("a", (), Detector(0.5, leakage=0.02), Detector(leakage=0.1))
    expected = np.array([np.diag([0.45, 0.01]), np.diag([0.1, 0.98])])
    assert port_operators(arm, KETS["H"]) == pytest.approx(expected)
    assert outcomes_of([arm, USUAL, arm]) == ("TTT", "TTR", "RTT", "RTR")


@pytest.mark.parametrize(
    ("state", "ket"),
    [("hr", (1, 1j, 0, 0)), ("Psi-", (0, 1, -1, 0)), ("w", (0, 1, 1, 0)), ("1, 0, 0, -i", (1, 0, 0, -1j))],
)
def test_named_states(state, ket):
    rho = np.outer(ket, np.conj(ket)) / 2
    assert density_matrix(state, 2) == pytest.approx(rho)
    assert density_matrix(Matrix.of(rho), 2) == pytest.approx(rho)


@pytest.mark.parametrize(
    "state",
    [
        "",
        "phi+",
        "HH",
        "0,0",
        "nan,1",
        "up",
        np.eye(2),
        np.diag([1.5, -0.5]),
        [[0.5, 0.5], [0, 0.5]],
        [[1], [0, 1]],
    ],
)
def test_what_is_no_state(state):
    with pytest.raises(InputError):
        density_matrix(state, 1)
