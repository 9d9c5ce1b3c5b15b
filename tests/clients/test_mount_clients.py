"""Clients that other people wrote for the real instruments drive the emulators. The rotor is the judge."""

import os
import time
from contextlib import contextmanager

import pytest
import serial

from labqst.devices import Clock
from tests.simulators.mount_rig import make_bench

needs_pty = pytest.mark.skipif(os.name != "posix", reason="this client needs a pseudo-terminal")


def client(module):
    return pytest.importorskip(module, reason=f"{module} is missing; install the 'clients' extra")


@contextmanager
def served(mounts, pty):
    """The port, and a function that gives a plate's true angle."""
    bench = make_bench(mounts, Clock())
    with bench.serve(pty=pty, speed=50) as ports:
        (port,) = ports.values()
        yield port, lambda name="m": bench.rotors[name].angle_at(bench.now())


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


ELL = {"driver": "elliptec", "port": "COM1", "serial": "11400514"}


@needs_pty
def test_tl_elliptec_drives_two_mounts_on_a_bus():
    tl = client("tl_elliptec")
    with served({"m": ELL, "n": ELL | {"address": 10, "serial": "11400515"}}, pty=True) as (port, true_deg):
        bus = tl.ElliptecBus(port)
        try:
            for name, address, number, angle in [("m", "0", "11400514", 31.7), ("n", "A", "11400515", 203.0)]:
                mount = tl.ELL14(bus, address)
                mount.home()
                mount.move_absolute(angle)
                assert mount.serial_number == number
                assert mount.get_position() == pytest.approx(true_deg(name), abs=0.002)
                assert true_deg(name) == pytest.approx(angle, abs=0.02)
        finally:
            bus.close()


@needs_pty
def test_elliptec_package():
    elliptec = client("elliptec")
    with served({"m": ELL}, pty=True) as (port, true_deg), elliptec.Controller(port, debug=False) as bus:
        mount = elliptec.Rotator(bus, address="0", debug=False)
        mount.home()
        mount.set_angle(31.7)
        assert (mount.get_angle(), true_deg()) == pytest.approx((31.7, 31.7), abs=0.02)


@pytest.mark.parametrize(
    ("stage", "model", "per_deg"),
    [
        ("K10CR1", b"K10CR1", 409600 / 3),
        ("K10CR2", b"K10CR2", 409600 / 3),
        ("PRM1Z8", b"KDC101", 1919.6418578623391),
        ("DDR25", b"KBD101", 4000),
    ],
)
def test_thorlabs_apt_protocol(stage, model, per_deg):
    apt = client("thorlabs_apt_protocol")
    mount = {"driver": "apt", "port": "COM1", "stage": stage, "serial": "27000042"}
    with served({"m": mount}, pty=False) as (url, true_deg), serial.serial_for_url(url, timeout=20) as port:
        replies = apt.Unpacker(port, on_error="raise")

        def ask(build, *arguments):
            port.write(build(0x50, 0x01, *arguments))
            return next(replies)

        info = ask(apt.hw_req_info)
        assert (info.serial_number, info.model_number.rstrip(b"\0"), info.nchs) == (27000042, model, 1)
        port.write(apt.mot_set_velparams(0x50, 0x01, 1, 0, 20000, round(per_deg * 500)))
        velocity = ask(apt.mot_req_velparams, 1)
        assert (velocity.acceleration, velocity.max_velocity) == (20000, round(per_deg * 500))
        assert ask(apt.mot_move_home, 1).msg == "mot_move_homed"
        assert ask(apt.mot_move_absolute, 1, round(31.7 * per_deg)).msg == "mot_move_completed"
        status = ask(apt.mot_req_statusupdate if stage.startswith("K10") else apt.mot_req_dcstatusupdate, 1)
        assert (status.homed, status.moving_forward) == (True, False)
        assert (status.position / per_deg, true_deg()) == pytest.approx((31.7, 31.7), abs=0.005)


@needs_pty
@pytest.mark.parametrize("controller", ["KDC101", "TDC001"])
def test_thorlabs_apt_device(controller):
    devices = client("thorlabs_apt_device")
    mount = {"driver": "apt", "port": "COM1", "stage": "PRM1Z8", "controller": controller}
    with served({"m": mount}, pty=True) as (port, true_deg):
        cube = getattr(devices, controller)(serial_port=port, home=False)
        try:
            cube.home()
            eventually(lambda: cube.status["homed"])
            cube.move_absolute(86384)
            eventually(lambda: abs(cube.status["position"] - 86384) < 6)
            assert true_deg() == pytest.approx(45, abs=0.005)
        finally:
            cube.close()
            eventually(lambda: not cube._thread.is_alive())


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("pty", [False, pytest.param(True, marks=needs_pty)])
def test_pymeasure_esp300(pty):
    newport = client("pymeasure.instruments.newport")
    mount = {"driver": "esp301", "port": "COM1" if pty else "GPIB0::1::INSTR", "axis": 2}
    with served({"m": mount}, pty) as (port, true_deg):
        resource = f"ASRL{port}::INSTR" if pty else port
        ends = {"write_termination": "\r", "read_termination": "\r\n"}
        esp = newport.ESP300(resource, visa_library="@py", timeout=20000, **ends)
        try:
            esp.y.position = 10
            assert esp.error == 213
            esp.y.enable()
            esp.y.home()
            esp.y.wait_for_stop()
            esp.y.position = 31.7
            esp.y.wait_for_stop()
            assert (esp.y.position, true_deg()) == pytest.approx((31.7, 31.7), abs=0.005)
            assert (esp.y.units, esp.errors) == ("degree", [])
        finally:
            esp.adapter.close()
