import pytest
from pydantic import ValidationError

from labqst.devices import BadReply, Gate, NoReply
from tests.drivers.counter_lab import PAIRS, Lab, make
from tests.drivers.script import Script

GATE_S = 0.0999936
# 5000, 4200, 0, 20000; then 300, 127, 128, 0.
EXAMPLE = bytes.fromhex(
    "08 27 00 00 00  68 20 00 00 00  00 00 00 00 00  20 1C 01 00 00"
    "2C 02 00 00 00  7F 00 00 00 00  00 01 00 00 00  00 00 00 00 00  FF"
)
# Input 3 is dark in the example, so only the last counter can include it.
SWITCHES = [[1, 2], [1, 4], [4, 2], [3, 4]]
OLD = bytes(40) + b"\xff"


def live(*frames):
    return [effect for frame in frames for effect in (GATE_S, frame)]


def count(seconds, groups, *stream):
    with Script((b"", *live(OLD[17:], OLD, OLD))) as script:
        counter = make("de2", script.host, port="COM3", coincidences=SWITCHES)
        counter.connect()
        script.expect((b"", *stream))
        gate = counter.count(seconds, groups)
    assert script.opened[0][1].baud == 19200
    assert not script.sent
    return gate


def test_frame_example():
    counts = {(1,): 5000, (2,): 4200, (3,): 0, (4,): 20000, (1, 2): 300, (1, 4): 127, (2, 4): 128, (3, 4): 0}
    assert count(0.1, list(counts), *live(OLD, OLD, EXAMPLE)) == Gate(pytest.approx(GATE_S), counts)


@pytest.mark.parametrize(
    "damaged",
    [EXAMPLE[1:], b"\x88" + EXAMPLE[1:], EXAMPLE[:4] + b"\x10" + EXAMPLE[5:], b"\0\0" + EXAMPLE[2:], b"\xff"],
)
def test_a_damaged_frame_is_replaced_by_a_later_one(damaged):
    gate = count(0.2, [(1,)], *live(OLD, OLD, EXAMPLE, damaged, EXAMPLE))
    assert (gate.seconds, gate.counts) == (pytest.approx(2 * GATE_S), {(1,): 10000})
    assert gate.retaken.startswith("replaced 1 frame(s)")


@pytest.mark.parametrize(
    "backlog",
    [(0.01, OLD * 5), (0.3, *[OLD, 0.0214] * 5), (0.05, OLD, GATE_S, OLD * 4)],
    ids=["at once", "at line speed", "in two bursts"],
)
def test_a_backlog_that_the_flush_missed_is_not_counted(backlog):
    assert count(0.1, [(1,)], *backlog, *live(OLD, EXAMPLE)).counts == {(1,): 5000}


@pytest.mark.parametrize("quirks", [{"latency_s": 0.07}, {"join_byte": 40}, {"buffer_bytes": 130}], ids=str)
def test_slow_links_and_full_buffers_give_fresh_gates(quirks):
    lab = Lab("de2", quirks).connected()
    for pause_s in (0.0, 0.02, 0.05, 0.08, 15.0):
        lab.clock.sleep(pause_s)
        assert lab.count(0.3, PAIRS).seconds == pytest.approx(3 * GATE_S)


def test_the_wrong_variant_is_named():
    with pytest.raises(BadReply, match=r"75 bytes, not 40.*`variant`"):
        Lab("de2", {"variant": "toronto"}).connected()


def test_switches_that_cannot_match_the_file_are_reported():
    lab = Lab("de2", {"coincidences": [[1, 3]] * 4}, channels=((1, None), (3, None)))
    with pytest.raises(BadReply, match="matches the switches"):
        lab.connected()


def test_a_silent_port_is_reported():
    with pytest.raises(NoReply, match="COM3"):
        make("de2", Script().host, port="COM3").connect()


def test_only_switched_coincidences_are_offered():
    assert "`coincidences`" in make("de2", port="COM3").refusal([(1, 2)])
    assert make("de2", port="COM3", coincidences=[[], [3, 2, 1]]).refusal([(1, 2, 3)]) is None


def test_toronto_orders_its_triples_in_its_own_way():
    lab = Lab("de2", channels=[(channel, None) for channel in (1, 2, 3, 4)], variant="toronto").connected()
    gate = lab.count(0.5, [(1, 2, 3), (1, 2, 4), (1, 3, 4), (2, 3, 4), (1, 2, 3, 4)])
    assert len(set(gate.counts.values())) == 5


@pytest.mark.parametrize("switches", [[[1, 5]], [[1, 1]], [[2]], [[1, 2]] * 5])
def test_impossible_switches_are_refused(switches):
    with pytest.raises(ValidationError, match="coincidences"):
        make("de2", port="COM3", coincidences=switches)
