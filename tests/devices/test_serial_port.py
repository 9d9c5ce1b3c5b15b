import errno
import os
import socket
import threading
from types import SimpleNamespace

import pytest
import serial
import serial.rfc2217
from serial.tools.list_ports_common import ListPortInfo

from labqst.devices import Cancelled, Clock, Link, LinkLost, NoReply, PortSettings, SetupError, serial_port
from labqst.devices.serial_port import PortInfo, SerialPort, list_serial_ports

EVERY_BYTE = bytes(range(256))


@pytest.fixture
def terminal():
    """The path of a pseudo-terminal, and the file at the device's end."""
    if not hasattr(os, "openpty"):
        pytest.skip("needs pseudo-terminals")
    far, near = os.openpty()
    with open(far, "r+b", buffering=0) as device, open(near, "rb", buffering=0):
        yield os.ttyname(near), device


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(10)
        yield listener, f"127.0.0.1:{listener.getsockname()[1]}"


def link_to(port, clock=None, **settings):
    return Link(port, SerialPort(port, PortSettings(**settings)), clock or Clock())


def test_every_byte_passes_with_a_handshake_but_no_modem_lines(terminal):
    path, device = terminal
    link = link_to(path, baud=115200, rtscts=True)
    link.write(EVERY_BYTE)
    assert device.read(256) == EVERY_BYTE
    device.write(EVERY_BYTE)
    assert link.read_exactly(256, 5) == EVERY_BYTE
    link.close()


def test_the_line_settings_reach_the_terminal(terminal):
    import termios

    path, device = terminal
    port = SerialPort(path, PortSettings(baud=57600, stop_bits=2, xonxoff=True))
    inputs, _, control, _, speed, *_ = termios.tcgetattr(device)
    assert (speed, bool(control & termios.CSTOPB), bool(inputs & termios.IXON)) == (
        termios.B57600,
        True,
        True,
    )
    port.close()


def test_a_long_read_sees_a_stop(terminal):
    clock = Clock()
    link = link_to(terminal[0], clock)
    threading.Timer(0.01, clock.cancel).start()
    with pytest.raises(Cancelled):
        link.read_exactly(1, 3600)
    link.close()


def test_a_port_has_one_owner_at_a_time(terminal):
    first = link_to(terminal[0])
    with pytest.raises(LinkLost, match="in use"):
        link_to(terminal[0])
    first.close()
    link_to(terminal[0]).close()


@pytest.mark.parametrize(
    "use",
    [lambda p: p.send(b"x"), lambda p: p.receive(1), lambda p: p.receive(0.001), lambda p: p.receive(0)],
    ids=["send", "wait", "short wait", "look"],
)
def test_unplugging_is_a_lost_link(terminal, use):
    path, device = terminal
    port = SerialPort(path, PortSettings())
    device.close()
    with pytest.raises(LinkLost, match="gone away"):
        use(port)
    port.close()
    port.close()


def test_a_device_that_takes_no_data_does_not_hang_the_host(terminal, monkeypatch):
    monkeypatch.setattr(serial_port, "_WRITE_S", 0.02)
    port = SerialPort(terminal[0], PortSettings())
    with pytest.raises(NoReply, match="accepts no data"):
        port.send(bytes(1_000_000))
    port.close()


def test_a_missing_port_may_come_back_but_a_file_is_never_a_port(terminal, tmp_path):
    with pytest.raises(LinkLost, match=r"there is no port .*labqst ports"):
        link_to(str(tmp_path / "ttyUSB0"))
    (tmp_path / "notes").write_text("kept")
    for path in (tmp_path / "notes", tmp_path):
        with pytest.raises(SetupError, match="not a serial port"):
            link_to(str(path))
    assert (tmp_path / "notes").read_text() == "kept"


def refuse_to_open(monkeypatch, error):
    def refuse(*_, **__):
        raise error

    monkeypatch.setattr(serial, "serial_for_url", refuse)


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ((errno.EACCES, "could not open port"), "dialout"),
        ((errno.EBUSY, "could not open port"), "in use"),
        (("could not open port 'COM3': PermissionError(13, 'Access is denied.', None, 5)",), "in use"),
        (("could not open port 'COM3': FileNotFoundError(2, 'Not found.', None, 2)",), "there is no port"),
        ((errno.EIO, "could not open port"), "plug it in again"),
    ],
)
def test_each_refusal_has_its_cure(monkeypatch, arguments, cure):
    refuse_to_open(monkeypatch, serial.SerialException(*arguments))
    with pytest.raises(LinkLost, match=cure):
        link_to("COM3")


def test_unplugging_during_the_first_flush_is_a_lost_link(monkeypatch):
    refuse_to_open(monkeypatch, pytest.importorskip("termios").error(errno.EIO, "Input/output error"))
    with pytest.raises(LinkLost):
        link_to("COM3")


@pytest.mark.parametrize(
    "port",
    [
        "",
        " ",
        "a\0b",
        "loop://",
        "spy://COM3?file=x",
        "hwgrep://.",
        "socket://",
        "socket://h",
        "socket://h:1e3",
    ],
)
def test_other_urls_never_reach_pyserial(monkeypatch, port):
    refuse_to_open(monkeypatch, AssertionError("opened"))
    with pytest.raises(SetupError, match="is not a port"):
        link_to(port)


def test_a_socket_delivers_its_last_bytes_and_then_reports_the_loss(server):
    listener, address = server
    port = SerialPort(f"socket://{address}", PortSettings())
    assert port._serial._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    link = Link(address, port, Clock())
    with listener.accept()[0] as device:
        link.write(b"ping")
        assert device.recv(4) == b"ping"
        device.sendall(EVERY_BYTE)
    assert link.read_exactly(256, 5) == EVERY_BYTE
    with pytest.raises(LinkLost, match="gone away"):
        link.read_exactly(1, 5)
    link.close()


def test_a_refused_connection_gives_cause_and_cure():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(LinkLost, match=r"refused.*port server"):
            link_to(f"socket://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")
def test_rfc2217_carries_the_baud_rate_and_every_byte(server):
    listener, address = server
    remote = serial.serial_for_url("loop://")

    def echo():
        with listener.accept()[0] as peer:
            manager = serial.rfc2217.PortManager(remote, SimpleNamespace(write=peer.sendall))
            while b"bye" not in (data := peer.recv(4096) or b"bye"):
                peer.sendall(b"".join(manager.escape(b"".join(manager.filter(data)))))

    thread = threading.Thread(target=echo, daemon=True)
    thread.start()
    link = link_to(f"rfc2217://{address}", baud=57600)
    link.write(EVERY_BYTE)
    assert link.read_exactly(256, 5) == EVERY_BYTE
    assert remote.baudrate == 57600
    link.write(b"bye")
    with pytest.raises(LinkLost):
        link.read_exactly(1, 5)
    link.close()
    thread.join()


def test_listing_guesses_drivers_and_opens_nothing(terminal, monkeypatch, tmp_path):
    def found(device, **details):
        info = ListPortInfo(device)
        vars(info).update(details)
        return info

    by_id = tmp_path / "usb-S-Fifteen_Instruments_USB_Counter_TDC1-0012-if00"
    by_id.symlink_to(terminal[0])
    ports = [
        found("COM10", vid=0x0403, pid=0x6015, description="FT230X Basic UART"),
        found("COM9", vid=0x0403, pid=0xFAF0, description="APT", serial_number="55000001"),
        found(terminal[0]),
    ]
    refuse_to_open(monkeypatch, AssertionError("opened"))
    monkeypatch.setattr(serial_port, "_BY_ID", tmp_path)
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: ports)
    assert list_serial_ports() == [
        PortInfo(terminal[0], str(by_id), "", None, None, "tdc1"),
        PortInfo("COM9", None, "APT", "55000001", "0403:FAF0", "apt"),
        PortInfo("COM10", None, "FT230X Basic UART", None, "0403:6015", None),
    ]
