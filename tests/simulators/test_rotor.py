import pytest

from labqst_simulators.rotor import Rotor


@pytest.mark.parametrize(("degrees", "seconds"), [(45, 5.5), (22.5, 3.25), (2.5, 1.0)])
def test_a_move_takes_the_time_of_a_trapezoid(degrees, seconds):
    rotor = Rotor()
    assert rotor.move(1.0, degrees, 10, 10) == pytest.approx(1 + seconds)
    assert rotor.angle_at(1 + seconds / 2) == pytest.approx(degrees / 2)
    assert [rotor.at_rest(0, 1), rotor.at_rest(0, 1.1), rotor.at_rest(1.001 + seconds, 9)] == [
        True,
        False,
        True,
    ]


def test_renumbering_outlives_a_halt_at_the_same_moment():
    rotor = Rotor(300)
    end = rotor.move(0, 361, 61)
    rotor.renumber(end)
    rotor.halt(end)
    assert (rotor.angle_at(0.5), rotor.angle_at(end)) == pytest.approx((330.5, 1))
