"""Travel, motion time, sensitivity and planning time of designs. With --forecast, also their expected errors.

Times are by the mounts' own arithmetic (`Motion`), with no instrument or emulator.
"""

import sys
import time
from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np

from labqst.analysis.counts import Counts
from labqst.analysis.reconstruct import reconstruct
from labqst.design import search
from labqst.design.forecast import expected_error
from labqst.design.order import shortest_order
from labqst.design.plan import make_design
from labqst.design.route import Drive, Pace, motion_seconds, travel_deg
from labqst.devices.mount import Motion
from labqst.optics.arms import Arm, Detector, Plate, port_operators, transmitted_kets
from labqst.optics.states import density_matrix

K10CR1 = Motion(speed_deg_s=10, acceleration_deg_s2=10, backlash_deg=1)
# (quarter, half) for H, D, R, and for H, V, D, A, R, L.
THREE_BASES = [(0, 0), (45, 22.5), (45, 0)]
SIX_STATES = [(0, 0), (0, 45), (45, 22.5), (45, -22.5), (45, 0), (45, 45)]
# The six states with the half-wave plate first. Nested loops close in 1800°, as for Hošák, Stárek and Ježek.
SIX_STATES_HALF_FIRST = [(0, 0), (0, 45), (0, 22.5), (0, -22.5), (45, 0), (-45, 0)]

Rows = list[tuple[str, float, float, float]]


def at_most(name: str, measured: float, limit: float) -> Rows:
    return [(name, measured, -np.inf, limit)]


def arm(name: str, detectors: int = 2, retardances: tuple[float, ...] = (90, 180), zero: float = 0) -> Arm:
    plates = tuple(Plate(f"{name}{i}", retardance, zero) for i, retardance in enumerate(retardances))
    return Arm(name, plates, reflected=Detector() if detectors == 2 else None)


def nested_loops(angles: Sequence[tuple[float, float]]) -> list[dict[str, float]]:
    return [dict(zip(("a0", "a1", "b0", "b1"), a + b, strict=True)) for a, b in product(angles, repeat=2)]


def travel() -> Rows:
    rows: Rows = []
    for arms, detectors, count, limit in ((2, 2, 3, 180), (3, 2, 3, 585), (2, 1, 6, 650), (2, 1, 4, 390)):
        design = make_design([arm(name, detectors) for name in "abc"[:arms]], settings=count)
        name, first = f"{arms} arms, {detectors} detector(s), {count} settings", design.arms[0]
        ours, usual = first.sensitivity, first.sensitivity_textbook
        assert usual is not None
        rows += at_most(f"{name}: travel, deg", design.travel_deg, limit)
        rows += at_most("    ewv per arm", max(each.ewv for each in design.arms), 10.01)
        rows += at_most("    sensitivity to angle / textbook's", ours.angle / usual.angle, 2)
        rows += at_most("    sensitivity to retardance / textbook's", ours.retardance / usual.retardance, 2)
    return rows


def closed_tours() -> Rows:
    loops = nested_loops(SIX_STATES_HALF_FIRST)
    assert travel_deg(loops + loops[:1]) == 1800
    chosen = make_design([arm("a", 1), arm("b", 1)], scheme="textbook").settings
    rows: Rows = []
    for name, settings in (("by order alone", loops), ("with equivalent angles", chosen)):
        costs = Pace.of(list(settings[0]), None).between(np.array([list(row.values()) for row in settings]))
        tour = [settings[index] for index in shortest_order(costs, closed=True, kicks=200)]
        rows += at_most(f"36 textbook settings, closed tour {name}, deg", travel_deg(tour + tour[:1]), 1012.5)
    return rows


def against_the_lab_script() -> Rows:
    rows: Rows = []
    for detectors, angles, count, least in ((2, THREE_BASES, 3, 1.8), (1, SIX_STATES, 4, 3.0)):
        script = nested_loops(angles)
        in_turn = {mount: Drive(K10CR1, "script") for mount in script[0]}
        at_once = {mount: Drive(K10CR1, mount) for mount in script[0]}
        design = make_design([arm("a", detectors), arm("b", detectors)], settings=count, drives=at_once)
        counting_s = len(script)
        # Home happens to be the script's first setting here, so that start favours it and has no pass mark.
        for name, their_start, our_start, mark in (
            ("from the first setting", None, None, least),
            ("after an equal run", script[-1], design.settings[-1], least),
            ("from home", script[0], script[0], -np.inf),
        ):
            theirs = counting_s + motion_seconds(script, in_turn, their_start)
            ours = counting_s + motion_seconds(design.settings, at_once, our_start)
            label = f"{detectors} detector(s), {name}: script {theirs:.1f} s / design {ours:.1f} s"
            rows.append((label, theirs / ours, mark, np.inf))
    return rows


def planning() -> Rows:
    rows: Rows = []
    unlike = [arm(name, 1, (88 + i, 175 + i, 70), zero=7 * i) for i, name in enumerate("abcd")]
    for name, arms, limit in (
        ("two ideal arms", [arm("a"), arm("b")], 2),
        ("one arm of three weak plates", [arm("a", 1, (30, 30, 30))], 1),
        ("four ideal arms", [arm(name) for name in "abcd"], 4),
        ("four unlike arms of three plates", unlike, 4),
    ):
        search.lowest_ewv.cache_clear()
        search.quickest_design.cache_clear()
        start = time.process_time()
        make_design(arms)
        rows += at_most(f"planning {name}, s", time.process_time() - start, limit)
    return rows


def forecasts() -> Rows:
    rows: Rows = []
    random = np.random.default_rng(1)
    states = {1: "0.8,0.3+0.5j", 2: "1,0.3j,-0.5,0.2+0.6j"}
    cases = [(1, 2, states[1]), (2, 2, "phi+"), (2, 2, states[2]), (2, 1, states[2])]
    for (count, detectors, name), noise in product(cases, (0.3, 0.02, 0.002, 0)):
        arms = tuple(arm(letter, detectors) for letter in "ab"[:count])
        settings, target = make_design(arms).settings, density_matrix(name, count)
        state = (1 - noise) * target + noise * np.eye(2**count) / 2**count
        kets = [transmitted_kets(each, [[row[m] for m in each.mounts] for row in settings]) for each in arms]
        by_setting = zip(*map(port_operators, arms, kets), strict=True)
        operators = np.array([[reduce(np.kron, ports) for ports in product(*row)] for row in by_setting])
        means = 3000 * np.einsum("soab,ba->so", operators, state).real.clip(0)
        draws = (Counts(arms, np.stack(kets, axis=1), 1.0 * random.poisson(means)) for _ in range(1500))
        fits = np.array([reconstruct(counts, resamples=0).rho for counts in draws])
        observed = {
            "purity": np.einsum("sab,sba->s", fits, fits).real.std(),
            "fidelity": np.einsum("sab,ba->s", fits, target).real.std(),
            "rho": np.sqrt(fits.var(axis=0).mean()),
        }
        expected = expected_error(arms, settings, gate_s=1, rate_hz=3000, target=target, state=state)
        worst = max(abs(expected[key] / observed[key] - 1) for key in observed)
        rows += at_most(f"forecast error, {name}, {detectors} detector(s), noise {noise}, %", 100 * worst, 10)
    return rows


def main() -> int:
    parts = [travel, closed_tours, against_the_lab_script, planning] + [forecasts] * (
        "--forecast" in sys.argv
    )
    missed = False
    for part in parts:
        for name, measured, least, most in part():
            met = least <= measured <= most
            asked = f"<= {most:g}" if np.isinf(least) else f">= {least:g}"
            asked = "nothing" if np.isinf(least) and np.isinf(most) else asked
            print(f"{name:75} {measured:9.3f}   asked {asked:10} {'' if met else 'MISSED'}", flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
