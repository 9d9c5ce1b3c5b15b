"""Mount drivers in front of their emulators, on simulated time."""

from contextlib import suppress
from importlib.metadata import entry_points

import numpy as np
import pytest

from labqst.devices import Cancelled, DeviceError, Host, SetupError, VirtualClock
from labqst_simulators.bench import SimulatedBench

DRIVERS = {entry.name: entry for entry in entry_points(group="labqst.mounts")}
_ARM = {"name": "a", "transmits": "H", "plates": [], "reflected": None}
_DETECTOR = {"channel": 1, "efficiency": 1.0, "leakage": 0.0, "dark_rate_hz": 0.0, "dead_time_ns": 0.0}


class StoppingClock(VirtualClock):
    """Somebody asks for a stop at the moment `stop_at`."""

    stop_at = None

    def sleep(self, seconds):
        if self.stop_at is not None and self.now() + seconds >= self.stop_at:
            seconds, self.stop_at = self.stop_at - self.now(), None
            super().sleep(seconds)
            self.cancel()
        super().sleep(seconds)


def build(host, driver, name="m", **options):
    make = DRIVERS[driver].load()
    return make(name, make.Options(**options), host)


class Rig:
    """The mount "m", and any `others` ({name: further options}) on the same port."""

    def __init__(self, driver, quirks=None, others=None, seed=1, **options):
        if driver != "manual":
            options = {"port": "COM7", **options}
        tables = {"m": options} | {name: options | more for name, more in (others or {}).items()}
        description = {
            "arms": [_ARM | {"transmitted": _DETECTOR}],
            "mounts": {name: {"driver": driver, **table} for name, table in tables.items()},
            "simulation": {"mounts": {"m": quirks or {}}},
        }
        self.clock = StoppingClock()
        self.bench = SimulatedBench(description, np.eye(2) / 2, seed, self.clock)
        self.host = Host(self.clock, self.bench)
        self.mounts = {name: build(self.host, driver, name, **table) for name, table in tables.items()}
        self.mount, self.rotor = self.mounts["m"], self.bench.rotors["m"]

    def ready(self):
        """Open the port afresh and prepare every mount, as the bench does at the start and after a fault."""
        self.host.close()
        for mount in self.mounts.values():
            mount.connect()
            mount.stop()
        for mount in self.mounts.values():
            if not mount.is_homed():
                mount.home()
        return self

    def inject(self, kind, after_s=0.0, for_s=None):
        self.bench.inject("m", kind, at_s=self.clock.now() + after_s, for_s=for_s)

    def true_deg(self, name="m"):
        return self.bench.rotors[name].angle_at(self.clock.now())

    def visit(self, angle_deg, name="m"):
        """Move, and hold the driver to the truth: the plate is at rest, there, and reported there."""
        mount = self.mounts[name]
        mount.move_to(angle_deg)
        arrived, truly_deg = self.clock.now(), self.true_deg(name)
        reading_deg = mount.position_deg()
        self.clock.sleep(0.3)
        if not mount.is_homed() or abs(mount.position_deg() - angle_deg) > mount.motion().tolerance_deg:
            raise DeviceError("the check that follows each gate failed")
        assert self.bench.rotors[name].at_rest(arrived, arrived + 0.3)
        # Homing is repeatable to about 0.2°, which no driver can see.
        assert truly_deg == pytest.approx(angle_deg, abs=mount.motion().tolerance_deg + 0.3)
        assert reading_deg == pytest.approx(truly_deg, abs=0.4)

    def visit_despite_faults(self, angle_deg, name="m", tries=6):
        """Returns the errors that came on the way."""
        errors = []
        while len(errors) < tries:
            try:
                if errors:
                    self.clock.sleep(1.0)
                    self.ready()
                self.visit(angle_deg, name)
                return errors
            except SetupError:
                raise
            except DeviceError as error:
                errors.append(error)
        raise errors[-1]

    def interrupt(self, action, after_s):
        """Ask for a stop during the action; returns when it was asked."""
        asked = self.clock.stop_at = self.clock.now() + after_s
        with suppress(Cancelled):
            action()
        self.clock.stop_at = None
        with self.clock.shielded():
            self.mount.stop()
        self.clock.allow()
        return asked
