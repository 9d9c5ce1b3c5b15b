"""VISA resources, over PyVISA.

Nothing here lists resources, which would write to other people's instruments. Nothing calls `clear()`
either: it wipes an SR400's set-up, and in pyvisa-py it never returns once a socket's peer has gone.
"""

import time
from contextlib import suppress
from typing import Any

from labqst.devices.errors import DeviceError, LinkLost, NoReply, SetupError
from labqst.devices.link import PortSettings

_OPEN_MS = 3000
_WRITE_MS = 2000
_SOCKET_SLICE_S = 0.02
# On a bus, a read that times out loses its bytes or leaves them for the next query. So the shortest read
# holds a whole message, and the longest outlasts a 1 s gate. A stop waits for the read.
_MESSAGE_SLICES_S = (0.25, 1.5)
_LONGEST_READ = 4096

_USE_VENDOR = 'install a vendor\'s VISA and set visa_library = "@ivi"'
_CURE_BY_INTERFACE = {
    "GPIB": f"install linux-gpib and `pip install gpib-ctypes`, or {_USE_VENDOR}",
    "USB": f"install libusb and `pip install pyusb`, or {_USE_VENDOR}",
}


class VisaPort:
    """Raw bytes to and from a VISA resource. Terminators are the driver's business.

    Back ends raise many kinds of error, down to a bare `Exception`, so all are caught.
    """

    def __init__(self, port: str, settings: PortSettings) -> None:
        self._port = port
        manager = _manager(settings.visa_library)
        try:
            # Opened as a plain resource: the manager is shared with other ports and stays open.
            self._resource: Any = manager.open_resource(port, open_timeout=_OPEN_MS)
        except Exception as error:
            raise _cannot_open(port, error) from error
        try:
            self._configure(settings)
        except Exception as error:
            self.close()
            raise SetupError(f"{port} does not accept these settings ({error}); check `baud`") from error

    def send(self, data: bytes) -> None:
        try:
            self._set_timeout(_WRITE_MS)
            self._resource.write_raw(data)
        except Exception as error:
            if _is_timeout(error):
                raise NoReply(f"{self._port} accepts no data; check power, cable and address") from error
            raise self._gone(error) from error

    def receive(self, timeout_s: float) -> bytes:
        try:
            return self._receive(timeout_s)
        except Exception as error:
            raise self._gone(error) from error

    def close(self) -> None:
        with suppress(Exception):
            self._resource.close()

    def _configure(self, settings: PortSettings) -> None:
        from pyvisa import constants, resources

        resource = self._resource
        self._timeout_ms = resource.timeout = _WRITE_MS
        self._receive = self._receive_message
        if isinstance(resource, resources.SerialInstrument):
            self._receive = self._receive_serial
            resource.baud_rate = settings.baud
            resource.stop_bits = constants.StopBits.two if settings.stop_bits == 2 else constants.StopBits.one
            resource.end_input = constants.SerialTermination.none
            if settings.rtscts:
                resource.flow_control = constants.ControlFlow.rts_cts
            elif settings.xonxoff:
                resource.flow_control = constants.ControlFlow.xon_xoff
        elif isinstance(resource, resources.TCPIPSocket):
            self._receive = self._receive_socket
        elif isinstance(resource, resources.GPIBInstrument):
            # An SR400 is mute without REN. Adapters that cannot be told to assert it do so by themselves.
            with suppress(Exception):
                resource.control_ren(constants.RENLineOperation.asrt_address)

    def _receive_serial(self, timeout_s: float) -> bytes:
        # Polled, because changing the time-out would reconfigure the port.
        if not self._resource.bytes_in_buffer:
            time.sleep(min(timeout_s, 0.002))
        waiting = self._resource.bytes_in_buffer
        return self._read(waiting, _WRITE_MS) if waiting else b""

    def _receive_socket(self, timeout_s: float) -> bytes:
        # One byte a read, so that a time-out has nothing to lose.
        data = byte = self._read(1, round(1000 * min(timeout_s, _SOCKET_SLICE_S)))
        while byte and len(data) < _LONGEST_READ:
            byte = self._read(1, 0)
            data += byte
        return data

    def _receive_message(self, timeout_s: float) -> bytes:
        # On GPIB, USB and VXI-11 nothing arrives unasked, and asking for no reason is a query error.
        shortest_s, longest_s = _MESSAGE_SLICES_S
        slice_ms = round(1000 * min(max(timeout_s, shortest_s), longest_s))
        return self._read(_LONGEST_READ, slice_ms) if timeout_s > 0 else b""

    def _read(self, size: int, timeout_ms: int) -> bytes:
        from pyvisa.constants import StatusCode

        self._set_timeout(timeout_ms)
        try:
            with self._resource.ignore_warning(StatusCode.success_max_count_read):
                return bytes(self._resource.visalib.read(self._resource.session, size)[0])
        except Exception as error:
            if _is_timeout(error):
                return b""
            raise

    def _set_timeout(self, timeout_ms: int) -> None:
        if timeout_ms != self._timeout_ms:
            self._timeout_ms = self._resource.timeout = timeout_ms

    def _gone(self, error: Exception) -> LinkLost:
        if isinstance(error, ConnectionRefusedError):
            # pyvisa-py opens a refused socket without complaint; the first use fails.
            return LinkLost(f"{self._port} refuses the connection; check the address and the port number")
        return LinkLost(f"{self._port} has gone away ({error}); check the cable and the device's power")


def _manager(library: str) -> Any:
    import pyvisa

    try:
        return pyvisa.ResourceManager(library)
    except Exception as error:
        raise SetupError(
            f"cannot load the VISA library {library!r} ({_first_line(error)}); "
            "install it, or leave out `visa_library` to use pyvisa-py"
        ) from error


def _cannot_open(port: str, error: Exception) -> DeviceError:
    from pyvisa.constants import StatusCode

    code = getattr(error, "error_code", None)
    if code == StatusCode.error_invalid_resource_name:
        return SetupError(
            f"{port!r} is not a VISA resource; write it like GPIB0::23::INSTR, TCPIP::host::5025::SOCKET "
            "or ASRL/dev/ttyUSB0::INSTR"
        )
    if isinstance(error, ValueError) and any(word in str(error) for word in ("install", "No class")):
        interface = next((name for name in _CURE_BY_INTERFACE if port.upper().startswith(name)), "")
        cure = _CURE_BY_INTERFACE.get(interface, _USE_VENDOR)
        return SetupError(
            f"pyvisa-py has no {interface or 'such'} support here, so cannot open {port}; {cure}"
        )
    if code in (StatusCode.error_resource_busy, StatusCode.error_resource_locked):
        return LinkLost(f"{port} is in use; close the program that has it open")
    return LinkLost(f"cannot open {port} ({_first_line(error)}); check power, cable, address and permissions")


def _is_timeout(error: Exception) -> bool:
    from pyvisa.constants import StatusCode

    return getattr(error, "error_code", None) == StatusCode.error_timeout


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
