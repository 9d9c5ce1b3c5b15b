"""Where a plate really is, at any moment: the truth that the light and the tests consult."""

import math
from bisect import bisect_right
from operator import attrgetter
from typing import NamedTuple

# Enough for hundreds of moves, so that a usual run can be judged afterwards.
_REMEMBERED_STRETCHES = 2048
_start, _end = attrgetter("start"), attrgetter("end")


class _Stretch(NamedTuple):
    """Motion in one direction at constant acceleration."""

    start: float
    end: float
    shaft_deg: float
    plate_deg: float
    velocity: float
    acceleration: float

    def shaft_at(self, moment: float) -> float:
        elapsed = min(moment, self.end) - self.start
        return self.shaft_deg + (self.velocity + self.acceleration * elapsed / 2) * elapsed


class Rotor:
    """A motor shaft and the plate that it drives, on the mount's homed scale.

    A move is laid down whole when it is commanded, so the angle is right whether or not anybody is
    talking to the mount. With `play_deg` in the gears, a plate that arrives backwards lags by that much.
    """

    def __init__(self, angle_deg: float = 0.0, play_deg: float = 0.0) -> None:
        self.play_deg = play_deg
        self.place(angle_deg)

    def place(self, angle_deg: float) -> None:
        """Start afresh, having always stood at this angle."""
        self._first_deg = angle_deg
        self._stretches: list[_Stretch] = []

    def angle_at(self, moment: float) -> float:
        """The true angle of the plate."""
        if (stretch := self._stretch_at(moment)) is None:
            return self._first_deg
        shaft = stretch.shaft_at(moment)
        return min(max(stretch.plate_deg, shaft), shaft + self.play_deg)

    def shaft_at(self, moment: float) -> float:
        """The angle on the motor's side of the gears, which is where the encoder sits."""
        stretch = self._stretch_at(moment)
        return self._first_deg if stretch is None else stretch.shaft_at(moment)

    def velocity_at(self, moment: float) -> float:
        stretch = self._stretch_at(moment)
        if stretch is None or moment >= stretch.end:
            return 0.0
        return stretch.velocity + stretch.acceleration * (moment - stretch.start)

    def at_rest(self, start: float, end: float) -> bool:
        """Whether nothing moved between the two moments."""
        stretches = self._stretches
        index = bisect_right(stretches, start, key=_end)
        return index == len(stretches) or stretches[index].start >= end

    def move(self, now: float, target_deg: float, speed: float, acceleration: float = math.inf) -> float:
        """Add a trapezoidal move (°/s, °/s²) after any that is under way, and return when it ends."""
        now = max(now, self._stretches[-1].end) if self._stretches else now
        travel = target_deg - self.shaft_at(now)
        if not travel:
            return now
        distance, sign = abs(travel), math.copysign(1.0, travel)
        peak = min(speed, math.sqrt(distance * acceleration))
        ramp_s = peak / acceleration
        now = self._add(now, ramp_s, 0.0, sign * acceleration)
        now = self._add(now, distance / peak - ramp_s, sign * peak, 0.0)
        return self._add(now, ramp_s, sign * peak, -sign * acceleration)

    def halt(self, now: float, deceleration: float = math.inf) -> float:
        """Drop the rest of the motion, brake, and return when the shaft stands still."""
        velocity, stretches = self.velocity_at(now), self._stretches
        del stretches[bisect_right(stretches, now, key=_start) :]
        if stretches and stretches[-1].end > now:
            stretches[-1] = stretches[-1]._replace(end=now)
        return self._add(now, abs(velocity) / deceleration, velocity, -math.copysign(deceleration, velocity))

    def renumber(self, now: float) -> None:
        """Drop whole turns from the scale of a shaft at rest, as homing does. The plate stays where it is."""
        if shift := 360 * round(self.shaft_at(now) / 360):
            shaft, plate = self.shaft_at(now) - shift, self.angle_at(now) - shift
            self._stretches.append(_Stretch(now, now, shaft, plate, 0.0, 0.0))

    def _add(self, start: float, seconds: float, velocity: float, acceleration: float) -> float:
        if seconds <= 1e-12:
            return start
        end = start + seconds
        self._stretches.append(
            _Stretch(start, end, self.shaft_at(start), self.angle_at(start), velocity, acceleration)
        )
        if len(self._stretches) > _REMEMBERED_STRETCHES:
            self._stretches = self._stretches[_REMEMBERED_STRETCHES // 4 :]
            self._first_deg = self._stretches[0].plate_deg
        return end

    def _stretch_at(self, moment: float) -> _Stretch | None:
        stretches = self._stretches
        index = bisect_right(stretches, moment, key=_start)
        return stretches[index - 1] if index else None
