"""What every mount driver must do, judged by where its emulator's plate really is."""

import math
import os
import random
from contextlib import closing

import pytest
from pydantic import ValidationError

from labqst.devices import Clock, DeviceError, Host, LinkLost, NoReply, SetupError
from labqst.devices.host import RealWorld
from tests.drivers.mount_rig import DRIVERS, Rig, build
from tests.drivers.script import Script

# Driver, options, and the emulator's quirks.
MODELS = {
    "ELL14": ("elliptec", {}, {}),
    "ELL18": (
        "elliptec",
        {"address": "B"},
        {"model": "ELL18", "counts_per_turn": 262144, "when_busy": "silent"},
    ),
    "K10CR1": ("apt", {"stage": "K10CR1"}, {}),
    "K10CR2": ("apt", {"stage": "K10CR2", "speed_deg_s": 20, "acceleration_deg_s2": 20}, {}),
    "PRM1Z8-KDC101": ("apt", {"stage": "PRM1Z8"}, {}),
    "PRM1Z8-TDC001": ("apt", {"stage": "PRM1Z8", "controller": "TDC001", "speed_deg_s": 25}, {}),
    "DDR25": ("apt", {"stage": "DDR25"}, {}),
    "SMC100CC": ("smc100", {}, {}),
    "SMC100PP": ("smc100", {"address": 12, "speed_deg_s": 8}, {"model": "SMC100PP", "exponents": True}),
    "CONEX-CC": ("conex", {}, {"model": "CONEX-CC"}),
    "CONEX-AGP": ("conex", {}, {"model": "CONEX-AGP", "refuses_idle_stop": True}),
    "ESP301": ("esp301", {}, {}),
    "ESP300-GPIB": ("esp301", {"port": "GPIB0::1::INSTR", "axis": 3, "speed_deg_s": 8}, {"model": "ESP300"}),
    "manual": ("manual", {}, {}),
}
every_model = pytest.mark.parametrize("model", MODELS)
motorised = pytest.mark.parametrize("model", [model for model in MODELS if model != "manual"])
ROUTE = [22.5, 67.5, 45.0, 45.3, 45.0, 0.0, 112.5, 100.0, 135.0]


def rig_for(model, seed=1, **more_quirks):
    driver, options, quirks = MODELS[model]
    return Rig(driver, quirks | more_quirks, seed=seed, **options)


def test_every_driver_is_covered():
    own = {name for name, entry in DRIVERS.items() if entry.module.startswith("labqst_drivers.")}
    assert {driver for driver, _, _ in MODELS.values()} == own


@every_model
def test_motion_is_known_without_opening_anything(model):
    driver, options, _ = MODELS[model]
    options = options if driver == "manual" else {"port": "COM7", **options}
    with Script() as script:
        motion = build(script.host, driver, **options).motion()
    assert not script.opened
    assert motion.max_deg - motion.min_deg >= 180
    assert 0 < motion.seconds(0, 45) < 60
    with pytest.raises(ValidationError, match="adress"):
        build(script.host, driver, **options, adress=1)


@every_model
def test_connecting_moves_nothing(model):
    rig = rig_for(model, start_deg=77.0)
    assert rig.mount.connect().model
    rig.mount.stop()
    assert not rig.mount.is_homed()
    assert rig.rotor.at_rest(0, math.inf)


@every_model
def test_the_plate_goes_where_it_is_sent(model):
    rig = rig_for(model, start_deg=77.0).ready()
    for angle_deg in ROUTE:
        rig.visit(angle_deg)
    rig.mount.home()
    assert math.remainder(rig.true_deg(), 360) == pytest.approx(0, abs=1)
    rig.visit(10)


@every_model
def test_the_position_is_measured_not_remembered(model):
    rig = rig_for(model, error_deg=0.02, play_deg=0, home_error_deg=0).ready()
    misses = []
    for angle_deg in range(2, 26, 2):
        rig.mount.move_to(angle_deg)
        assert rig.mount.position_deg() == pytest.approx(rig.true_deg(), abs=0.003)
        misses.append(abs(rig.true_deg() - angle_deg))
    assert max(misses) > 0.006


@every_model
def test_forecasts_come_within_five_per_cent(model):
    rig = rig_for(model).ready()
    mount, motion = rig.mount, rig.mount.motion()
    start, forecast_s = rig.clock.now(), 0.0
    for here_deg, there_deg in zip([0.0, *ROUTE], ROUTE, strict=False):
        mount.move_to(there_deg)
        mount.position_deg()
        rig.clock.sleep(1)  # The gate.
        mount.is_homed()
        mount.position_deg()
        forecast_s += motion.seconds(here_deg, there_deg) + motion.check_s
    taken_s = rig.clock.now() - start - len(ROUTE)
    print(f"{model}: forecast {forecast_s:.2f} s, taken {taken_s:.2f} s, {forecast_s / taken_s - 1:+.1%}")
    assert forecast_s == pytest.approx(taken_s, rel=0.05)


@motorised
def test_a_null_move_moves_nothing(model):
    rig = rig_for(model).ready()
    rig.visit(30)
    start = rig.clock.now()
    rig.mount.move_to(rig.mount.position_deg())
    assert rig.rotor.at_rest(start, math.inf)


@motorised
@pytest.mark.parametrize("angle_deg", [1e9, -1e9, math.nan])
def test_an_impossible_target_is_refused_before_anything_moves(model, angle_deg):
    rig = rig_for(model).ready()
    start = rig.clock.now()
    with pytest.raises(SetupError, match="range"):
        rig.mount.move_to(angle_deg)
    assert rig.rotor.at_rest(start, math.inf)


@motorised
def test_a_stop_reaches_a_moving_mount(model):
    rig = rig_for(model).ready()
    motion = rig.mount.motion()
    asked = rig.interrupt(lambda: rig.mount.move_to(160), after_s=0.45 * motion.seconds(0, 160))
    if MODELS[model][0] == "elliptec":  # No command aborts its move.
        assert rig.clock.now() - asked < 1.2
        assert rig.rotor.at_rest(rig.clock.now(), math.inf)
    else:
        assert rig.clock.now() - asked < 0.35  # A CONEX pauses 0.1 s before each of three requests.
        braking_s = motion.speed_deg_s / motion.acceleration_deg_s2
        assert rig.rotor.at_rest(asked + braking_s + 0.12, math.inf)
    assert rig.mount.position_deg() == pytest.approx(rig.true_deg(), abs=0.4)
    assert rig.mount.is_homed()
    rig.visit(20)


@motorised
def test_a_reply_orphaned_by_a_stop_is_not_the_next_answer(model):
    rig = rig_for(model).ready()
    for step in range(12):
        rig.interrupt(lambda: rig.mount.move_to(9), after_s=0.0004 * 1.9**step)
        rig.visit(3 + step % 2)


@motorised
def test_interrupted_homing_is_not_homing(model):
    rig = rig_for(model, start_deg=150.0)
    rig.mount.connect()
    rig.interrupt(rig.mount.home, after_s=0.3)
    assert not rig.mount.is_homed()
    rig.mount.home()
    rig.visit(20)


@motorised
@pytest.mark.parametrize("kind", ["silence", "unplug", "stall"])
def test_a_lasting_fault_is_reported_in_bounded_time(model, kind):
    rig = rig_for(model).ready()
    rig.inject(kind, for_s=math.inf)
    start = rig.clock.now()
    with pytest.raises(LinkLost if kind == "unplug" else DeviceError, match="check"):
        rig.mount.move_to(20)
    assert rig.clock.now() - start < 1.5 * rig.mount.motion().seconds(0, 20) + 8


@motorised
@pytest.mark.parametrize(
    "kind", ["late", "cut", "garbled", "stall", "silence", "unplug", "power_loss", "reboot"]
)
def test_a_passing_fault_never_leaves_a_wrong_angle(model, kind):
    rig = rig_for(model).ready()
    rig.visit(4)
    move_s = rig.mount.motion().seconds(4, 7)
    for index, share in enumerate([0, 0.2, 0.6, 0.97]):
        rig.inject(kind, share * move_s, {"silence": 0.7, "unplug": 0.7, "power_loss": 0.7}.get(kind))
        rig.visit_despite_faults(4 if index % 2 else 7)
    assert sum(fault.strikes for fault in rig.bench.faults)


@motorised
def test_a_stop_that_nothing_confirms_is_reported(model):
    rig = rig_for(model).ready()
    rig.inject("silence")
    with pytest.raises(NoReply):
        rig.interrupt(lambda: rig.mount.move_to(90), after_s=0.1)


@motorised
@pytest.mark.parametrize("rest_deg", [30, 0])  # A restarted mount reads 0°.
def test_a_restart_between_moves_is_noticed(model, rest_deg):
    rig = rig_for(model).ready()
    rig.visit(rest_deg)
    rig.inject("reboot")
    rig.clock.sleep(10)
    assert rig.visit_despite_faults(rest_deg + 10)


@motorised
def test_random_faults_never_leave_a_wrong_angle(model):
    rig, angles = rig_for(model).ready(), random.Random(model)
    rig.bench.inject_randomly(0.04)
    errors = []
    while len(errors) < 4:
        errors += rig.visit_despite_faults(angles.uniform(0, 12), tries=30)
    assert rig.bench.faults


@pytest.mark.parametrize(
    ("driver", "key"), [("elliptec", "address"), ("smc100", "address"), ("esp301", "axis")]
)
def test_mounts_on_one_port_keep_their_replies_apart(driver, key):
    rig = Rig(driver, others={"n": {key: 2}, "o": {key: 3}}, **{key: 1}).ready()
    for step in range(8):
        rig.interrupt(lambda: rig.mount.move_to(30), after_s=0.001 * 2.2**step)
        for name, angle_deg in [("n", 50), ("o", 70), ("m", 10)]:
            rig.visit(angle_deg + step, name)


@pytest.mark.parametrize(
    ("driver", "key"), [("elliptec", "address"), ("smc100", "address"), ("esp301", "axis")]
)
def test_a_wrong_address_is_named(driver, key):
    with pytest.raises(DeviceError, match=key):
        Rig(driver, {key: 2}).mount.connect()


@pytest.mark.parametrize(
    ("model", "way"),
    [
        ("ELL14", "pty"),
        ("DDR25", "pty"),
        ("DDR25", "socket"),
        ("SMC100CC", "pty"),
        ("ESP301", "pty"),
        ("ESP301", "visa"),
    ],
)
def test_through_a_real_port(model, way):
    if way == "pty" and not hasattr(os, "openpty"):
        pytest.skip("needs pseudo-terminals")
    driver, options, _ = MODELS[model]
    rig, host = rig_for(model, start_deg=1.0), Host(Clock(), RealWorld(None))
    with rig.bench.serve(pty=way == "pty", speed=10) as ports, closing(host):
        port = ports["COM7"]
        if way == "visa":
            port = f"TCPIP::127.0.0.1::{port.rpartition(':')[2]}::SOCKET"
        mount = build(host, driver, port=port, **options)
        mount.connect()
        mount.home()
        mount.move_to(3)
        assert mount.position_deg() == pytest.approx(3, abs=0.1)
        assert rig.rotor.angle_at(rig.bench.now()) == pytest.approx(3, abs=0.4)
