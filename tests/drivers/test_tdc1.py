import pytest

from labqst.devices import BadReply, DeviceError, Gate, Identity, NoReply, SetupError
from tests.drivers.counter_lab import PAIRS, Lab, make
from tests.drivers.script import Script

END = b"\r\n\r\n"
SINGLES = PAIRS[:4]


def greeting(name=b"S-Fifteen Instruments TDC1-0049\r\n"):
    return [(b"\r\nabort" + END,), (b"*idn?" + END, name), (b"*idn?" + END, name)]


def count(reply, groups=PAIRS, *, ms=500, read_back=b"500", after_s=None):
    mode = b"singles" if groups == SINGLES else b"pairs"
    steps = [
        (b"TTL;time %d;time?" % ms + END, read_back + b"\r\n"),
        (b"time %d;%s;counts?" % (ms, mode) + END, ms / 1000 if after_s is None else after_s, reply),
    ]
    with Script(*greeting(), *steps) as script:
        counter = make("tdc1", script.host, port="COM3")
        assert counter.connect() == Identity("TDC1", "TDC1-0049")
        return counter.count(ms / 1000, groups)


def test_singles_example():
    assert count(b"48213 51007 0 0\r\n", SINGLES) == Gate(0.5, {(1,): 48213, (2,): 51007, (3,): 0, (4,): 0})


def test_pairs_example():
    assert count(b"48213 51007 47110 50232 912 14 11 887\r\n").counts == {
        **{(1,): 48213, (2,): 51007, (3,): 47110, (4,): 50232},
        **{(1, 3): 912, (1, 4): 14, (2, 3): 11, (2, 4): 887},
    }


def test_a_long_gate_reads_back_signed():
    assert count(b"1 2 3 4\n", SINGLES, ms=40000, read_back=b"-25536").seconds == 40


@pytest.mark.parametrize(
    ("reply", "error", "message"),
    [
        (b"48213 51007 0 0\r\n", BadReply, "expected 8 counts"),
        (b"48213 51007 47110 50232 912 14 11 8\x857\r\n", BadReply, "expected 8 counts"),
        (b"48213 51007 47110 50232 912 -14 11 887\r\n", BadReply, "expected 8 counts"),
        (b"482 51007 47110 50232 912 14 11 887\r\n", BadReply, "912 coincidences on 1&3, but only 482"),
        (b"48213 51007 47110 50232 912 14 11 88", NoReply, "cut short"),
        (b"4821351007 1 1 1 0 0 0 0\r\n", DeviceError, "overflow"),
    ],
)
def test_damaged_counts_are_refused(reply, error, message):
    with pytest.raises(error, match=message):
        count(reply)


def test_counts_that_beat_the_gate_belong_to_another():
    with pytest.raises(BadReply, match="another request"):
        count(b"1 2 3 4\r\n", SINGLES, after_s=0.1)


def test_a_gate_that_was_not_accepted_is_not_counted():
    with pytest.raises(BadReply, match="reads back as '1000'"):
        count(b"1 2 3 4\r\n", read_back=b"1000")


def test_another_instrument_is_named():
    with pytest.raises(SetupError, match=r"'Power meter', not a TDC1"):
        make("tdc1", Script(*greeting(b"Power meter\r\n")).host, port="COM3").connect()


@pytest.mark.parametrize("group", [(1, 2), (3, 4), (1, 2, 3)])
def test_pairs_that_it_lacks_are_refused_with_the_wiring(group):
    assert "inputs 1 and 2 and the other's on 3 and 4" in make("tdc1", port="COM3").refusal([group])


@pytest.mark.parametrize("level", ["TTL", "NIM"])
@pytest.mark.parametrize(
    "quirks",
    [
        {"padded": True, "line_end": "lf", "bare_identity": True},
        {"left_streaming": True, "slips": True},
        {"left_streaming": True, "second_terminator": True},
    ],
    ids=str,
)
def test_the_state_that_a_unit_is_found_in_does_not_matter(quirks, level):
    lab = Lab("tdc1", quirks, level=level)
    lab.clock.sleep(0.3)
    assert lab.connected().count(0.1, PAIRS).counts[1, 3] > 0


@pytest.mark.parametrize("abort", ["waits", "drops", "replies"])
def test_a_gate_left_open_by_another_program_is_not_taken(abort):
    lab = Lab("tdc1", {"abort": abort})
    lab.emulator.receive(b"time 900;pairs;counts?\r\n")
    assert lab.connected().count(0.1, PAIRS).seconds == 0.1


def test_the_serial_number_is_reported():
    assert Lab("tdc1", {"serial": "TDC1-0077"}).counter.connect().serial == "TDC1-0077"


@pytest.mark.parametrize(("threshold_v", "sent"), [(0.1, "POS 0.100;"), (-0.05, "NEG -0.050;")])
def test_small_pulses_are_counted_with_a_threshold(threshold_v, sent, caplog):
    quirks = {"pulse_v": 2 * threshold_v}
    assert Lab("tdc1", quirks).connected().counter.count(0.1, PAIRS).counts[1, 3] == 0
    caplog.set_level("DEBUG", "labqst.trace")
    assert Lab("tdc1", quirks, threshold_v=threshold_v).connected().count(0.1, PAIRS).counts[1, 3] > 0
    assert sent in caplog.text
    with pytest.raises(ValueError, match="not both"):
        make("tdc1", port="COM3", level="NIM", threshold_v=threshold_v)
