"""A counter driver on a simulated bench, with the light's own record as the judge."""

import math
from functools import cache, reduce
from importlib.metadata import entry_points
from itertools import combinations, product

import numpy as np

from labqst.devices import DeviceError, Host, SetupError, VirtualClock
from labqst_simulators.bench import SimulatedBench

# Each arm's photon is transmitted with another probability, so that swapped inputs show.
TRANSMITTED = (0.8, 0.35, 0.6, 0.45)
PAIRS = [(1,), (2,), (3,), (4,), (1, 3), (1, 4), (2, 3), (2, 4)]


@cache
def driver_class(driver):
    (entry,) = entry_points(group="labqst.counters", name=driver)
    return entry.load()


def make(driver, host=None, **options):
    cls = driver_class(driver)
    return cls("counter", cls.Options(**options), host or Host(VirtualClock(), None))


def outcomes(arms):
    """One group for each choice of a detector in every arm."""
    return list(product(*[(2 * arm + 1, 2 * arm + 2) for arm in range(arms)]))


def _detector(channel):
    return {"channel": channel, "efficiency": 1.0, "leakage": 0.0, "dark_rate_hz": 0.0, "dead_time_ns": 0.0}


class Lab:
    """`channels` holds the inputs of each arm's two detectors. The plates are full-wave, so do nothing."""

    def __init__(self, driver, quirks=None, *, channels=((1, 2), (3, 4)), seed=1, simulation=None, **options):
        if driver not in ("timetagger", "manual"):
            options.setdefault("port", "/dev/ttyACM0")
        arms = [
            {
                "name": f"arm{k}",
                "transmits": "H",
                "plates": [{"mount": f"plate{k}", "retardance_deg": 360.0, "zero_deg": 0.0, "sense": 1}],
                "transmitted": _detector(transmitted),
                "reflected": reflected and _detector(reflected),
            }
            for k, (transmitted, reflected) in enumerate(channels)
        ]
        description = {
            "arms": arms,
            "mounts": {f"plate{k}": {"driver": "manual"} for k in range(len(arms))},
            "counter": {"driver": driver, **options},
            "simulation": {"counter": quirks or {}, **(simulation or {})},
        }
        state = reduce(np.kron, [[p**0.5, 1j * (1 - p) ** 0.5] for p in TRANSMITTED[: len(arms)]])
        self.clock = VirtualClock()
        self.bench = SimulatedBench(description, np.outer(state, np.conj(state)), seed, self.clock)
        self.host = Host(self.clock, self.bench)
        self.counter = make(driver, self.host, **options)
        self.emulator = self.bench.emulators["counter"]

    def connected(self):
        self.counter.connect()
        return self

    def inject(self, kind, after_s=0.0, for_s=None):
        self.bench.inject("counter", kind, at_s=self.clock.now() + after_s, for_s=for_s)

    def count(self, seconds, groups):
        """Count, and insist that the result is the sum of whole true gates that lie within the call."""
        began = self.clock.now()
        gate = self.counter.count(seconds, groups)
        ended = self.clock.now()
        assert set(gate.counts) == set(groups)
        assert all(type(count) is int for count in gate.counts.values())
        inside = [g for g in self.bench.light.gates if began - 1e-9 <= g.start and g.end <= ended + 1e-9]
        assert inside, "no true gate lies within the call"
        number = round(gate.seconds / (inside[-1].end - inside[-1].start))
        assert any(
            math.isclose(sum(g.end - g.start for g in chosen), gate.seconds, rel_tol=1e-7)
            and all(sum(g.counts.get(group, 0) for g in chosen) == n for group, n in gate.counts.items())
            for chosen in combinations(inside, number)
        ), f"{gate} is not made of {inside}"
        return gate

    def reconnect(self):
        self.counter.close()
        self.host.close()
        self.counter.connect()
        self.counter.stop()

    def count_with_retries(self, seconds, groups, attempts=6):
        """Recover as the bench does. Returns the gate and the errors on the way."""
        errors = []
        while True:
            try:
                if errors:
                    self.clock.sleep(0.5)
                    self.reconnect()
                return self.count(seconds, groups), errors
            except DeviceError as error:
                errors.append(error)
                if isinstance(error, SetupError) or len(errors) == attempts:
                    raise
