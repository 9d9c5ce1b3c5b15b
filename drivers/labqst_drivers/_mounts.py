"""What the mount drivers share."""

import operator
from collections.abc import Callable
from typing import TypeVar

from labqst.devices import BadReply

T = TypeVar("T")


def confirmed(read: Callable[[], T], agree: Callable[[T, T], bool] = operator.eq) -> T:
    """Read until two answers in a row agree. No mount sends a checksum, so one wrong digit looks right."""
    answers = [read()]
    for _ in range(3):
        answers.append(read())
        if agree(answers[-2], answers[-1]):
            return answers[-1]
    raise BadReply(
        f"the answers keep changing ({answers}); check the cable, and that nothing turns the mount"
    )


def confirmed_angle(read: Callable[[], float]) -> float:
    """An encoder at rest may flicker by a count or two."""
    return confirmed(read, lambda first, second: abs(first - second) <= 0.011)


def patience_s(expected_s: float) -> float:
    """How long to wait for a motion that should take `expected_s`."""
    return 1.5 * expected_s + 3.0
