import os
import socket

import pytest
import pyvisa
import serial

from labqst.devices import Clock, SetupError
from tests.simulators.mount_rig import make_bench

MOUNTS = {
    "m": {"driver": "elliptec", "port": "COM1"},
    "n": {"driver": "esp301", "port": "GPIB0::1::INSTR"},
    "hand": {"driver": "manual"},
}


@pytest.fixture
def bench():
    return make_bench(MOUNTS, Clock(), quirks={"m": {"error_deg": 0}})


def connect(url):
    return socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), timeout=20)


def ask(client, request):
    client.sendall(request)
    with client.makefile("rb") as replies:
        return replies.readline()


@pytest.mark.parametrize("pty", [False, True])
def test_state_survives_a_reconnect(bench, pty):
    if pty and os.name != "posix":
        pytest.skip("needs pseudo-terminals")
    with bench.serve(pty=pty, speed=20) as ports:
        assert list(ports) == ["COM1", "GPIB0::1::INSTR"]
        assert ports["COM1"].startswith("/dev/" if pty else "socket://127.0.0.1:")
        for request, reply in [(b"0ho0", b"00000000"), (b"0ma00004600", b"00004600"), (b"0gp", b"00004600")]:
            with serial.serial_for_url(ports["COM1"], timeout=20) as port:
                port.write(request)
                assert port.readline() == b"0PO" + reply + b"\r\n"
    assert bench.rotors["m"].angle_at(bench.now()) == pytest.approx(45)


def test_a_visa_resource_stays_one(bench):
    with bench.serve() as ports:
        manager = pyvisa.ResourceManager("@py")
        with manager.open_resource(ports["GPIB0::1::INSTR"], read_termination="\r\n", timeout=20000) as esp:
            assert esp.query("VE?").startswith("ESP301")


def test_a_move_goes_on_when_its_client_dies(bench):
    with bench.serve(speed=20) as ports:
        with connect(ports["COM1"]) as client:
            client.sendall(b"0ho0")
        with connect(ports["COM1"]) as client:
            while (reply := ask(client, b"0gp")) == b"0GS09\r\n":
                pass
        assert reply == b"0PO00000000\r\n"
        assert bench.emulators["m"].drives["m"].homed


def test_a_second_client_is_turned_away_and_an_unplug_drops_the_first(bench):
    with bench.serve() as ports, connect(ports["COM1"]) as first:
        assert ask(first, b"0gs") == b"0GS00\r\n"
        with connect(ports["COM1"]) as second:
            assert second.recv(1) == b""
        bench.inject("m", "unplug", for_s=0)
        assert first.recv(1) == b""
        with connect(ports["COM1"]) as third:
            assert ask(third, b"0gs") == b"0GS00\r\n"


def test_a_taken_port_or_a_bad_setting_is_explained(bench):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for keys in ({"first_port": taken.getsockname()[1]}, {"first_port": 65535}, {"speed": 0}):
            with pytest.raises(SetupError, match=r"first port|speed"), bench.serve(**keys):
                pass
