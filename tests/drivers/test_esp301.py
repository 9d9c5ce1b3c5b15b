import pytest

from labqst.devices import BadReply, DeviceError, Identity, NoReply, PortSettings, SetupError
from tests.drivers.mount_rig import Rig, build
from tests.drivers.script import Script

VERSION = "ESP301 Version 1.1.1 16/01/14"


def steps(*exchanges):
    """Each is "request" or "request>reply"."""
    parts = [text.split(">") for text in exchanges]
    return [
        (f"{ask}\r".encode(), *[f"{r}\r\n".encode("latin-1") for r in replies]) for ask, *replies in parts
    ]


SETTINGS = steps(*[text for text in ("1VA?>10", "1AC?>40", "1AG?>40", "1SL?>0", "1SR?>0") for _ in "12"])
IDLE = steps("1MD?>1", "1MD?>1")
AT_ZERO = steps("1TP>0.00000", "1TP>0.00000")


def connected(script, *then, version=VERSION, **options):
    script.expect(*steps(f"VE?>{version}", "TE?>0") * 2, *steps("1ID?>SR50CC, SNB1234") * 2)
    script.expect(*[(bytes.fromhex("31 53 4E 3F 0D"), bytes.fromhex("37 0D 0A"))] * 2, *SETTINGS, *then)
    mount = build(script.host, "esp301", **{"port": "COM7", **options})
    script.identity = mount.connect()
    return mount


def test_identity_over_visa():
    with Script() as script:
        connected(script, version="ESP300 Version 3.08 09/09/02", port="GPIB0::1::INSTR", visa_library="@ivi")
    assert script.identity == Identity("ESP300 SR50CC", "B1234", "3.08")
    assert script.opened == [("GPIB0::1::INSTR", PortSettings(19200, visa_library="@ivi"))]


def test_homing_and_moving():
    search = steps("1OR1;1MD?>0", "1MD?>0", "1MD?>1", "1MD?>1", "TE?>0", "1MO?>1")
    homing = [*IDLE, *steps("TE?>0", "1MO", "TE?>0"), *SETTINGS, *search, *AT_ZERO]
    move = steps("1PA45", "TE?>0", "1MD?>0", "1MD?>1", "1TP>45.00000", "1MD?>1", "TE?>0", "1MO?>1")
    with Script() as script:
        mount = connected(script, *homing, *AT_ZERO, *move, *steps("1ST", f"VE?>{VERSION}", "TE?>0"))
        mount.home()
        mount.move_to(45)
        mount.stop()


def test_a_move_with_the_motor_off_is_not_done():
    with Script() as script, pytest.raises(DeviceError, match=r"113 \(motor off\)"):
        connected(script, *IDLE, *AT_ZERO, *steps("1PA45", "TE?>113", "TE?>0")).move_to(45)


@pytest.mark.parametrize("reply", ["", "nan", "4\xb5.0", "45.045.0", "104, 451322, POSITIVE HARDWARE LIMIT"])
def test_a_garbled_position_is_no_angle(reply):
    with Script() as script, pytest.raises(BadReply):
        connected(script, *IDLE, *steps(f"1TP>{reply}")).position_deg()


def test_a_late_reply_does_not_shift_the_later_ones():
    after = steps(f"VE?>{VERSION}", "TE?>0", "1TP>20", "1TP>20")
    with Script() as script:
        mount = connected(script, *IDLE, (b"1TP\r", 7, b"10\r\n"), *after)
        with pytest.raises(NoReply):
            mount.position_deg()
        assert mount.position_deg() == 20


@pytest.mark.parametrize(
    "quirks",
    [{"unread_reply": True}, {"hangs_on_unread": 2}, {"old_errors": [113, 6, 204]}, {"motor_on": True}],
    ids=str,
)
def test_field_failures_are_survived(quirks):
    rig = Rig("esp301", quirks).ready()
    for step in range(5):
        rig.interrupt(lambda: rig.mount.move_to(9), after_s=0.002 + 0.01 * step)
        rig.visit(5)


def test_a_following_error_is_named_and_mended():
    rig = Rig("esp301").ready()
    rig.inject("stall")
    (error,) = rig.visit_despite_faults(30)
    assert "103 (following error)" in str(error)


def test_a_limit_switch_is_named_despite_the_silence_after_it():
    rig = Rig("esp301", {"model": "ESP300", "hard_limit_deg": 20.0, "mute_s": 5.0}).ready()
    with pytest.raises(DeviceError, match=r"(?i)limit"):
        rig.mount.move_to(30)
    rig.ready().visit(10)


def test_dropped_commands_never_leave_a_wrong_angle(caplog):
    """Each command of connecting, homing and moving is dropped in turn. `visit` is the judge."""
    failures = 0
    for every in range(20, 100):
        rig = Rig("esp301", {"drops_every": every, "firmware": "1.0.1", "start_deg": 3.0})
        try:
            rig.ready().visit(5)
        except DeviceError:
            failures += 1
    assert 0 < failures < 80
    assert "use RS-232" in caplog.text


def test_homing_that_shows_no_motion_is_not_believed():
    search = steps("1OR1;1MD?>1", *["1MD?>1"] * 2, "TE?>0", "1MO?>1")
    homing = [
        *IDLE,
        *steps("TE?>0", "1MO", "TE?>0"),
        *SETTINGS,
        *search,
        *steps("1PR2", "TE?>0"),
        *IDLE,
        *search,
    ]
    with Script() as script:
        mount = connected(script, *homing)
        with pytest.raises(DeviceError, match="does not start homing"):
            mount.home()
        assert not mount.is_homed()


@pytest.mark.parametrize("next_deg", [0, 40])
def test_a_restart_that_leaves_the_motor_on_is_noticed(next_deg):
    rig = Rig("esp301", {"motor_on": True}).ready()
    rig.visit(30)
    rig.inject("reboot")
    rig.clock.sleep(10)
    assert rig.visit_despite_faults(next_deg)


def test_other_units_than_degrees_are_refused():
    with pytest.raises(SetupError, match="degrees"):
        Rig("esp301", {"units": 2}).mount.connect()


def test_echo_is_explained():
    with pytest.raises(DeviceError, match="echo"):
        Rig("esp301", {"echo": True}).mount.connect()
