from itertools import permutations

import numpy as np
import pytest

from labqst.design.order import shortest_order
from labqst.design.plan import make_design
from labqst.design.route import Drive, Pace, motion_seconds, travel_deg
from labqst.devices.mount import Motion
from tests.design.optics import make_arms, true_ewv

K10CR1 = Motion(10, 10, backlash_deg=1)


def test_travel_counts_the_largest_turn_of_each_step():
    assert travel_deg([{"q": 0, "h": 0}, {"q": 45, "h": 22.5}, {"q": 45, "h": 0}]) == 67.5
    assert travel_deg([]) == 0


def test_mounts_on_one_port_take_turns():
    route = [{"q": 0, "h": 0}, {"q": 40, "h": 20}]
    apart = {"q": Drive(K10CR1, "1"), "h": Drive(K10CR1, "2")}
    assert motion_seconds(route, apart) == 5
    assert motion_seconds(route, dict.fromkeys("qh", Drive(K10CR1, "1"))) == 5 + 3
    assert motion_seconds(route, apart, start={"q": 19, "h": 0}) == pytest.approx(5 + 3 + 2 * 0.1**0.5)


def test_the_planners_arithmetic_is_that_of_the_mounts():
    drives = {
        "a": Drive(K10CR1, "1"),
        "b": Drive(Motion(430, overhead_s=0.1), "1"),
        "c": Drive(Motion(7, 2), "2"),
    }
    readings = np.random.default_rng(0).choice([0, 0.5, 8, 90], (8, 3))
    rows = [dict(zip("abc", row, strict=True)) for row in readings]
    expected = [[motion_seconds([start, end], drives) for end in rows] for start in rows]
    assert Pace.of("abc", drives).between(readings) == pytest.approx(np.array(expected), abs=1e-5)


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_order_matches_brute_force_on_asymmetric_costs(seed, closed):
    costs = np.random.default_rng(seed).uniform(size=(7, 7))

    def length(order):
        return costs[order[:-1], order[1:]].sum() + closed * costs[order[-1], order[0]]

    order = shortest_order(costs, closed=closed, kicks=50)
    assert sorted(order) == list(range(7))
    assert length(order) == pytest.approx(min(map(length, np.array(list(permutations(range(7)))))))


@pytest.mark.parametrize(
    ("arms", "detectors", "count", "most_deg"),
    [(2, 2, 3, 180), (3, 2, 3, 585), (2, 1, 6, 650), (2, 1, 4, 390)],
)
def test_travel_with_ideal_plates(arms, detectors, count, most_deg):
    bench = make_arms(arms, detectors=detectors)
    design = make_design(bench, settings=count)
    angles = np.array([list(row.values()) for row in design.settings])
    assert design.travel_deg == pytest.approx(np.abs(np.diff(angles, axis=0)).max(axis=1).sum())
    assert design.travel_deg <= most_deg
    assert true_ewv(bench, design.settings) <= 10.01**arms
    for arm in design.arms:
        assert arm.sensitivity.angle < 1.1 * arm.sensitivity_textbook.angle
        assert arm.sensitivity.retardance < 1.6 * arm.sensitivity_textbook.retardance


def test_on_a_shared_bus_each_step_moves_one_plate():
    arms = make_arms(2)
    drives = {mount: Drive(Motion(430, overhead_s=0.1), "bus") for arm in arms for mount in arm.mounts}
    design = make_design(arms, drives=drives)
    angles = np.array([list(row.values()) for row in design.settings])
    assert np.count_nonzero(np.diff(angles, axis=0), axis=1).tolist() == [1] * 8
    assert design.motion_s == motion_seconds(design.settings, drives)


@pytest.mark.parametrize("slow", ["a", "b"])
def test_the_slow_arm_moves_least(slow):
    arms = make_arms(2)
    drives = {m: Drive(Motion(1.5 if arm.name == slow else 400), m) for arm in arms for m in arm.mounts}
    design = make_design(arms, drives=drives)
    assert design.motion_s < 45 / 1.5 + 1


def test_mounts_whose_time_is_all_overhead_make_the_fewest_moves():
    arms = make_arms(2)
    drives = {mount: Drive(Motion(np.inf, overhead_s=5), "hand") for arm in arms for mount in arm.mounts}
    assert make_design(arms, drives=drives).motion_s == pytest.approx(8 * 5)
