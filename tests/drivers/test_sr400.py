import pytest

from labqst.devices import BadReply, DeviceError, Gate, NoReply, SetupError
from tests.drivers.counter_lab import Lab, make
from tests.drivers.script import Script

BOTH = [(1,), (2,)]
GREETING = [
    (b"\rSW 0\r",),
    (b"CM\r", b"0\r"),
    (b"SS\r", b"128\r"),
    (b"CM 0;CI 0,1;CI 1,2;CI 2,0;GM 0,0;GM 1,0;NP 1;NE 0\rDT 0.002\r",),
    (b"DM 0,0\rDL 0,0.1000\rDS 0,0\rDM 1,0\rDL 1,0.1000\rDS 1,0\r",),
    (b"SS\r", b"0\r"),
]
START = [(b"CP 2,5E6\r",), (b"CP 2\r", b"5E6\r"), (b"CR\r",), (b"SS\r", b"0\r"), (b"CS\r",)]
READY = (b"SS\r", b"6\r")


def count(*steps):
    with Script(*GREETING, *START, *steps) as script:
        counter = make("sr400", script.host, port="COM3", threshold_v=0.1, slope="rising")
        counter.connect()
        gate = counter.count(0.5, BOTH)
    assert (script.opened[0][1].baud, script.opened[0][1].stop_bits) == (9600, 2)
    return gate


def sr400(quirks=None, **options):
    return Lab("sr400", quirks, channels=((1, 2),), **options)


def test_worked_example():
    a, b = (bytes.fromhex("51 41 0D"), bytes.fromhex("34 38 32 31 33 0D")), (b"QB\r", b"51007\r")
    gate = count((b"SS\r", b"0\r"), READY, a, a, b, b, (b"DT\r", b"2E-3\r"))
    assert gate == Gate(0.5, {(1,): 48213, (2,): 51007})


@pytest.mark.parametrize(
    ("steps", "error", "message"),
    [
        ([READY, (b"QA\r", b"48213\r"), (b"QA\r", b"48218\r")], BadReply, "48213 and then 48218"),
        ([READY, (b"QA\r", b"-1\r"), (b"QA\r", b"-1\r")], BadReply, "no count"),
        ([READY, (b"QA\r", b"nan\r")], BadReply, "not a number"),
        ([READY, (b"QA\r", b"482")], NoReply, "cut short"),
        ([(b"SS\r", b"8\r")], DeviceError, "overflow"),
        ([(b"SS\r", b"128\r")], BadReply, "refused a command"),
        ([(b"SS\r", b"7\r")], DeviceError, "front panel"),
    ],
)
def test_doubtful_gates_are_refused(steps, error, message):
    with pytest.raises(error, match=message):
        count(*steps)


@pytest.mark.parametrize(("asked", "used"), [(0.15, 0.1), (0.99, 0.9), (0.25 - 0.2, 0.05), (0.0071, 0.007)])
def test_the_gate_has_one_digit(asked, used):
    assert sr400().connected().count(asked, BOTH).seconds == used


@pytest.mark.parametrize("port", ["COM3", "ASRL3::INSTR", "GPIB0::23::INSTR"])
@pytest.mark.parametrize(
    "quirks", [{"scan_bit": False}, {"exponent_counts": True}, {"left_counting": True}], ids=str
)
def test_variants_give_fresh_gates(quirks, port):
    lab = sr400(quirks, port=port)
    lab.clock.sleep(2.5)
    lab.connected()
    assert lab.count(0.3, BOTH) != lab.count(0.3, BOTH)


@pytest.mark.parametrize("baud", [300, 19200])
def test_any_baud_rate_is_waited_for(baud):
    assert sr400(baud=baud).connected().count(0.1, BOTH).counts[1,] > 0


def test_echo_is_reported_with_the_cure():
    with pytest.raises(SetupError, match="echo off"):
        sr400({"echo": True}).connected()


def test_a_mute_unit_on_gpib_suggests_ren_and_a_power_cycle():
    with pytest.raises(NoReply, match=r"REN.*power-cycle"):
        sr400({"mute": True}, port="GPIB0::23::INSTR").connected()


def test_another_programs_device_clear_is_noticed_and_mended():
    lab = sr400(port="GPIB0::23::INSTR", threshold_v=0.1, slope="rising").connected()
    lab.emulator.device_clear()
    gate, errors = lab.count_with_retries(1.0, BOTH)
    assert "lost its set-up" in str(errors[0])
    assert gate.counts[1,] > 0


def test_coincidences_need_external_logic():
    assert "`outcomes`" in make("sr400", port="COM3").refusal([(1, 2)])
