"""A simulated bench with mounts on one port, spoken to in raw bytes."""

import numpy as np

from labqst.devices import Host, PortSettings, VirtualClock
from labqst_simulators.bench import SimulatedBench

BAUD = {"elliptec": 9600, "apt": 115200, "smc100": 57600, "conex": 921600, "esp301": 19200}


def describe(mounts, counter=None, **simulation):
    plate = {"mount": next(iter(mounts)), "retardance_deg": 180.0, "zero_deg": 0.0, "sense": 1}
    detector = {"channel": 1, "efficiency": 1.0, "leakage": 0.0, "dark_rate_hz": 0.0, "dead_time_ns": 0.0}
    arm = {"name": "a", "transmits": "H", "plates": [plate], "transmitted": detector, "reflected": None}
    return {"arms": [arm], "mounts": mounts, "counter": counter, "simulation": simulation}


def make_bench(mounts, clock=None, seed=1, counter=None, quirks=None, **simulation):
    description = describe(mounts, counter, **simulation)
    description["simulation"]["mounts"] = quirks or {}
    return SimulatedBench(description, np.diag([1.0 + 0j, 0.0]), seed, clock or VirtualClock())


class Rig:
    """The mount "m", and any `others` ({name: options}) beside it."""

    def __init__(self, driver, options=None, others=None, faults=(), seed=1, port="COM1", **quirks):
        tables = {"m": options or {}, **(others or {})}
        mounts = {name: {"driver": driver, "port": port, **table} for name, table in tables.items()}
        self.port, self.settings = port, PortSettings(baud=BAUD[driver])
        self.clock = VirtualClock()
        self.bench = make_bench(mounts, self.clock, seed, quirks={"m": quirks}, faults=list(faults))
        self.host = Host(self.clock, self.bench)
        self.reopen()

    def reopen(self):
        self.host.close()
        self.link = self.host.link(self.port, self.settings)

    def true_deg(self, name="m"):
        return self.bench.rotors[name].angle_at(self.clock.now())

    def line(self, timeout_s=2.0):
        return self.link.read_until(b"\r\n", timeout_s).decode("latin-1")

    def ask(self, text, timeout_s=2.0):
        self.link.write(text.encode("latin-1"))
        return self.line(timeout_s)

    def heard_within(self, seconds):
        self.clock.sleep(seconds)
        return self.link.read_available()
