"""Thorlabs APT messages: a six-byte header, and a payload if bit 7 of the destination is set."""

import struct

from labqst.devices import BadReply, Clock, DeviceError, Link, NoReply

IDENTIFY, _STOP_STREAM, _INITIALISE, _KEEP_ALIVE = 0x0005, 0x0012, 0x0018, 0x0492
_FAULT, _FAULT_WITH_TEXT = 0x0080, 0x0081
# Some units freeze on any other destination.
_CONTROLLER, _HOST, _LONG = 0x50, 0x01, 0x80
_CHANNEL = 1
_REPLY_S = 1.0


class AptLink:
    """Requests and their replies. Messages that come unasked are passed over, except for faults."""

    def __init__(self, link: Link, clock: Clock) -> None:
        self._link = link
        self._clock = clock
        self._in_step = False

    def start(self) -> None:
        self._link.drain(quiet_s=0.05, limit_s=0.5)
        self.send(_INITIALISE, channel=0)
        self.send(_STOP_STREAM, channel=0)  # Another program may have left it running.

    def send(self, message: int, parameter: int = 0, channel: int = _CHANNEL) -> None:
        self._link.write(struct.pack("<HBBBB", message, channel, parameter, _CONTROLLER, _HOST))

    def send_values(self, message: int, layout: str, *values: int) -> None:
        payload = struct.pack(f"<H{layout}", _CHANNEL, *values)
        self._link.write(struct.pack("<HHBB", message, len(payload), _CONTROLLER | _LONG, _HOST) + payload)

    def identify(self) -> bytes:
        if not self._in_step:
            self._link.drain(quiet_s=0.05, limit_s=0.5)
        return self._exchange(IDENTIFY, 0, 84)

    def ask(self, request: int, layout: str) -> tuple[int, ...]:
        """The values that follow the channel in the reply."""
        if not self._in_step:
            self.identify()  # Replies keep their order, so any late one comes before this one.
        payload = self._exchange(request, _CHANNEL, struct.calcsize(f"<H{layout}"))
        return struct.unpack_from(f"<{layout}", payload, 2)

    def _exchange(self, request: int, channel: int, size: int) -> bytes:
        self._in_step = False
        self.send(_KEEP_ALIVE, channel=0)  # Without it, a controller falls silent after 50 status messages.
        self.send(request, channel=channel)
        deadline = self._clock.now() + _REPLY_S
        while True:
            message, payload = self._read(max(deadline - self._clock.now(), 0))
            if message == request + 1:  # A reply's id follows its request's.
                if len(payload) < size:
                    raise BadReply(f"message {message:#06x} has {len(payload)} of {size} bytes")
                self._in_step = True
                return payload
            if self._clock.now() > deadline:
                raise NoReply(f"{self._link.port} sends messages, but no answer to {request:#06x}")

    def _read(self, timeout_s: float) -> tuple[int, bytes]:
        header = self._link.read_exactly(6, timeout_s)
        message, length, destination = struct.unpack_from("<HHB", header)
        if destination & _LONG and length > 255:
            raise BadReply(
                f"garbled message {header.hex(' ')}; check the cable, and that this is an APT unit"
            )
        payload = self._link.read_exactly(length, _REPLY_S) if destination & _LONG else b""
        if message in (_FAULT, _FAULT_WITH_TEXT):
            text = payload[4:].split(b"\0")[0].decode("latin-1")
            raise DeviceError(f"the controller reports a fault {text!r}; if it stays, switch it off and on")
        return message, payload
