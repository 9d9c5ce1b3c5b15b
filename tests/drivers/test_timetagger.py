"""Against the stand-in only: the vendor's package may go online when asked for a device."""

import pytest
from pydantic import ValidationError

from labqst.devices import DeviceError, LinkLost, NoReply, SetupError
from tests.drivers.counter_lab import PAIRS, Lab, make
from tests.drivers.script import Script


def test_a_missing_package_is_reported_with_its_name():
    with pytest.raises(SetupError, match="pip install Swabian-TimeTagger"):
        make("timetagger", Script().host).connect()


def test_the_serial_number_chooses_the_unit():
    assert Lab("timetagger", serial="1740000JG2").counter.connect().serial == "1740000JG2"
    with pytest.raises(LinkLost, match="`serial`"):
        Lab("timetagger", {"serial": "2138000XH1"}, serial="1740000JG2").connected()


def test_no_unit_is_reported():
    with pytest.raises(LinkLost, match="check the cable"):
        Lab("timetagger", {"absent": True}).connected()


def test_a_lagging_stream_gives_no_tags_from_before_the_call():
    lab = Lab("timetagger", {"latency_s": 0.4}).connected()
    lab.clock.sleep(5)
    assert lab.count(0.1, PAIRS).counts[1, 3] > 0


def test_a_stalled_stream_is_reported():
    with pytest.raises(NoReply, match="USB cable"):
        Lab("timetagger", {"stalled": True}).connected().count(0.1, PAIRS)


def test_an_input_that_the_unit_lacks_is_reported():
    with pytest.raises(DeviceError, match="channels"):
        Lab("timetagger").connected().count(0.1, [(99,)])


def test_accidentals_follow_the_full_window():
    lab = Lab("timetagger", simulation={"rate_hz": 1e5}, window_ns=200).connected()
    assert lab.counter.window_ns() == 200
    # One photon never reaches both detectors of its arm, so these are all accidental.
    counts = lab.count(2.0, [(1,), (2,), (1, 2)]).counts
    assert counts[1, 2] == pytest.approx(counts[1,] * counts[2,] * 200e-9 / 2.0, rel=0.1)


def test_the_threshold_reaches_the_unit():
    lab = Lab("timetagger", threshold_v=-0.3).connected()
    assert min(lab.count(0.1, PAIRS).counts.values()) > 0


def test_delays_are_set_kept_on_reconnecting_and_put_back():
    lab = Lab("timetagger", window_ns=2, delays_ns={"3": -12.5}).connected()

    def pairs():
        return lab.count(0.1, [(1, 3)]).counts[1, 3]

    assert pairs() > 50
    assert lab.counter.set_delays({1: 7.0004}) == {1: 7.0, 3: -12.5}
    lab.reconnect()
    assert pairs() < 5
    assert lab.counter.set_delays({}) == {1: 0.0, 3: -12.5}
    assert pairs() > 50


def test_a_port_is_refused():
    with pytest.raises(ValidationError, match="no port"):
        make("timetagger", port="COM3")
