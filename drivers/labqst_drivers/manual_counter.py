"""A person who reads any counter and types in what it shows."""

import math
from collections.abc import Mapping, Sequence

from labqst.devices import Channels, Counter, CounterOptions, Gate, Identity, Prompt, SetupError
from labqst_drivers._counting import excess_coincidences, label

_ATTEMPTS = 3


class ManualCounter(Counter[CounterOptions]):
    # One question a setting, and no second one for the last fraction of a second.
    longest_gate_s = 86_400.0
    shortest_gate_s = 0.5

    def refusal(self, groups: Sequence[Channels]) -> str | None:
        return None

    def connect(self) -> Identity:
        return Identity("manual")

    def count(self, seconds: float, groups: Sequence[Channels]) -> Gate:
        fields = ("seconds", *map(label, groups))
        request = f"Count for {seconds:g} s, starting now. Give the time really counted, then each total."
        text = request
        for _ in range(_ATTEMPTS):
            answer = self.host.ask(Prompt(self.name, text, fields, {"seconds": seconds}))
            if not (slip := _slip(answer, groups)):
                return Gate(float(answer["seconds"]), {group: int(answer[label(group)]) for group in groups})
            text = f"That cannot be right: {slip}. {request}"
        raise SetupError(f"no usable counts were given in {_ATTEMPTS} attempts: {slip}")

    def stop(self) -> None:
        """A stop withdraws the question."""

    def overhead_s(self, seconds: float) -> float:
        return 3.0


def _slip(answer: Mapping[str, float], groups: Sequence[Channels]) -> str | None:
    if not 0 < answer.get("seconds", math.nan) < math.inf:
        return "the time must be a number of seconds above 0"
    for name in map(label, groups):
        count = float(answer.get(name, math.nan))
        if not (0 <= count < 2**53 and count.is_integer()):
            return f"the total for {name} must be a whole number from 0 up, not a rate"
    return excess_coincidences({group: int(answer[label(group)]) for group in groups})
