import math

import pytest

from labqst.devices import BadReply, SetupError
from tests.drivers.mount_rig import build
from tests.drivers.script import Script


def test_the_angle_is_the_one_that_the_person_gives():
    with Script(answers=[{"angle_deg": 22.0}]) as script:
        mount = build(script.host, "manual", "alice_hwp")
        mount.move_to(22.5)
        assert mount.position_deg() == mount.position_deg() == 22.0
    (prompt,) = script.prompts
    assert (prompt.device, prompt.fields, prompt.wanted) == ("alice_hwp", ("angle_deg",), {"angle_deg": 22.5})
    assert "alice_hwp to 22.50°" in prompt.text


def test_a_scale_wraps_round():
    with Script(answers=[{"angle_deg": 359.5}]) as script:
        mount = build(script.host, "manual")
        mount.move_to(0)
        assert mount.position_deg() == -0.5


@pytest.mark.parametrize("answer", [{}, {"angle_deg": math.nan}, {"angle_deg": math.inf}])
def test_after_a_bad_answer_the_old_angle_is_forgotten(answer):
    with Script(answers=[{"angle_deg": 10}, answer, {"angle_deg": 17}]) as script:
        mount = build(script.host, "manual")
        mount.move_to(10)
        with pytest.raises(BadReply, match="angle_deg"):
            mount.move_to(20)
        assert mount.position_deg() == 17


def test_a_miss_is_explained_and_asked_again_but_not_for_ever():
    with Script(answers=[{"angle_deg": angle} for angle in (25, 22, 25, 25, 25)]) as script:
        mount = build(script.host, "manual")
        mount.move_to(22.5)
        assert mount.position_deg() == 22
        with pytest.raises(SetupError, match="tolerance_deg"):
            mount.move_to(22.5)
    assert script.prompts[1].text.startswith("25° is more than 1° from 22.50°. Turn ")
