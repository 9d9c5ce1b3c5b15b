"""A byte-exact conversation that stands in for an instrument.

    with Script((b"0gp", b"0PO00004600\\r\\n"), (b"0ma00008C00", 0.3, b"0PO00008C00\\r\\n")) as script:
        driver = SomeDriver("name", options, script.host)

A step is a request followed by what it sets off: bytes to reply with, seconds to wait first, or an
exception for the port to raise. A step whose request is b"" needs no request. How the driver splits its
writes does not matter. Leaving the block fails if a request was never sent or a reply never taken.
"""

from collections import deque

from labqst.devices import Host, VirtualClock


class Script:
    def __init__(self, *steps, answers=(), modules=None):
        self.clock = VirtualClock()
        self.host = Host(self.clock, self)
        self.opened = []  # (port, settings)
        self.sent = []  # (moment, bytes)
        self.prompts = []
        self._answers = deque(answers)
        self._modules = modules or {}
        self._steps = deque()
        self._replies = deque()
        self._received = b""
        self.expect(*steps)

    def expect(self, *steps):
        """Add steps to the end of the conversation."""
        self._steps.extend(steps)
        self._play()

    def __enter__(self):
        return self

    def __exit__(self, error_type, *_):
        if error_type is None:
            assert not self._steps, f"requests never sent: {[step[0] for step in self._steps]}"
            assert not self._replies, f"replies never read: {[reply for _, reply in self._replies]}"
            assert not self._answers, f"answers never asked for: {list(self._answers)}"

    def open_port(self, port, settings):
        self.opened.append((port, settings))
        return self

    def load_module(self, name):
        if name not in self._modules:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        return self._modules[name]

    def ask(self, prompt):
        assert self._answers, f"unexpected prompt: {prompt}"
        self.prompts.append(prompt)
        return self._answers.popleft()

    def send(self, data):
        self.sent.append((self.clock.now(), data))
        self._received += data
        self._play()

    def receive(self, timeout_s):
        wait_s = self._replies[0][0] - self.clock.now() if self._replies else float("inf")
        self.clock.sleep(min(wait_s, timeout_s))
        if wait_s > timeout_s:
            return b""
        reply = self._replies.popleft()[1]
        if isinstance(reply, Exception):
            raise reply
        return reply

    def close(self):
        pass

    def _play(self):
        while self._steps and self._received.startswith(self._steps[0][0]):
            request, *effects = self._steps.popleft()
            self._received = self._received[len(request) :]
            moment = max(self.clock.now(), self._replies[-1][0] if self._replies else 0.0)
            for effect in effects:
                if isinstance(effect, int | float):
                    moment += effect
                else:
                    self._replies.append((moment, effect))
        expected = self._steps[0][0] if self._steps else b""
        assert expected.startswith(self._received), f"sent {self._received!r}, expected {expected!r}"
