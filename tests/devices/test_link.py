import logging
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labqst.devices import BadReply, Cancelled, LinkLost, NoReply, PortSettings
from tests.drivers.script import Script


def link_to(script):
    return script.host.link("COM7", PortSettings())


@settings(max_examples=30)
@given(st.lists(st.integers(0, 15)))
def test_frames_do_not_depend_on_how_the_bytes_arrive(cuts):
    data = b"12345\r\n\r\nab\r\ncd"
    edges = sorted({0, *cuts, len(data)})
    pieces = [part for a, b in pairwise(edges) for part in (0.01, data[a:b])]
    with Script((b"", *pieces)) as script:
        link = link_to(script)
        assert [link.read_until(b"\r\n", 1), link.read_until(b"\r\n", 1)] == [b"12345", b""]
        assert link.read_exactly(6, 1) == b"ab\r\ncd"


def test_half_a_number_is_not_a_number():
    with Script((b"", b"12")) as script, pytest.raises(NoReply, match="cut short after b'12'"):
        link_to(script).read_until(b"\n", 2)
    assert script.clock.now() == 2


def test_silence_names_the_port():
    with pytest.raises(NoReply, match=r"COM7 within 0\.5 s"):
        link_to(Script()).read_exactly(1, 0.5)


def test_a_trickle_does_not_extend_the_deadline():
    script = Script((b"", *[0.4, b"x"] * 20))
    with pytest.raises(NoReply):
        link_to(script).read_until(b"\n", 1)
    assert script.clock.now() == pytest.approx(1)


def test_a_reply_that_waits_is_read_even_after_the_deadline():
    with Script((b"", b"ok\n")) as script:
        assert link_to(script).read_until(b"\n", 0) == b"ok"


def test_endless_data_is_refused():
    with pytest.raises(BadReply, match="without end"):
        link_to(Script((b"", b"x" * 70000))).read_until(b"\n", 1)


def test_draining_ends_at_a_quiet_spell_or_at_the_limit():
    link = link_to(Script((b"", b"a", 0.05, b"b", 0.5, b"c")))
    assert link.drain(quiet_s=0.1) == b"ab"
    script = Script((b"", *[0.05, b"x"] * 100))
    link_to(script).drain(quiet_s=0.1, limit_s=1)
    assert script.clock.now() == pytest.approx(1, abs=0.06)


def test_a_lost_port_is_not_silence():
    with pytest.raises(LinkLost):
        link_to(Script((b"", LinkLost("gone")))).read_available(1)


def test_nothing_is_sent_after_a_stop_unless_shielded():
    with Script((b"stop",)) as script:
        script.clock.cancel()
        with pytest.raises(Cancelled):
            link_to(script).write(b"move")
        with script.clock.shielded():
            link_to(script).write(b"stop")


def test_the_trace_holds_both_directions(caplog):
    with Script((b"ping", b"pong")) as script, caplog.at_level(logging.DEBUG, "labqst.trace"):
        link_to(script).write(b"ping")
        link_to(script).read_exactly(4, 1)
    assert caplog.messages == ["COM7 > b'ping'", "COM7 < b'pong'"]


def test_a_port_is_opened_once_until_it_is_closed():
    script = Script()
    first = link_to(script)
    assert link_to(script) is first
    script.host.close_link("COM7")
    assert link_to(script) is not first
    assert len(script.opened) == 2


@pytest.mark.parametrize(
    ("sent", "complaint"), [(b"", "never sent"), (b"ping", "never read"), (b"pang", "expected b'ping'")]
)
def test_a_script_fails_on_any_other_traffic(sent, complaint):
    with pytest.raises(AssertionError, match=complaint), Script((b"ping", b"pong")) as script:
        link_to(script).write(sent)
