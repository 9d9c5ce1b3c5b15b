import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from labqst.devices import Cancelled, Clock, DeviceError, NoReply, VirtualClock


def test_virtual_time_passes_only_while_someone_waits():
    clock = VirtualClock()
    clock.sleep(86400)
    clock.sleep(-5)
    assert clock.now() == 86400


def test_real_time_passes_in_a_sleep():
    clock = Clock()
    start = clock.now()
    clock.sleep(0.02)
    assert clock.now() - start > 0.01


@pytest.mark.parametrize("clock", [Clock(), VirtualClock(speed=1)], ids=["real", "virtual"])
def test_a_stop_from_another_thread_ends_a_long_sleep(clock):
    start = clock.now()
    threading.Timer(0.01, clock.cancel).start()
    with pytest.raises(Cancelled):
        clock.sleep(3600)
    assert clock.now() - start < 60


def test_a_stop_holds_until_allowed_except_behind_the_shield():
    clock = VirtualClock()
    clock.cancel()
    with clock.shielded():
        clock.together([lambda: clock.sleep(1), lambda: clock.sleep(2)])
    with pytest.raises(Cancelled):
        clock.sleep(1)
    clock.allow()
    clock.sleep(1)
    assert clock.now() == 3


def test_the_shield_covers_only_its_own_thread():
    clock = VirtualClock()
    clock.cancel()
    with clock.shielded(), ThreadPoolExecutor(1) as pool:
        assert isinstance(pool.submit(clock.check).exception(), Cancelled)


def test_polling_ends_on_success_or_at_the_deadline():
    clock = VirtualClock()
    clock.wait_until(lambda: clock.now() >= 2, timeout_s=5, every_s=0.5, failure="")
    assert clock.now() == 2
    with pytest.raises(NoReply, match="never"):
        clock.wait_until(lambda: False, timeout_s=5, every_s=0.5, failure="never")
    assert clock.now() == 7


def test_tasks_together_take_as_long_as_the_slowest():
    clock = VirtualClock()
    clock.sleep(10)

    def task(seconds):
        return lambda: (clock.sleep(seconds), clock.now())[1]

    assert clock.together([task(3), task(7), task(1)]) == [13, 17, 11]
    assert clock.now() == 17


def test_a_failing_task_lets_the_others_finish():
    clock = VirtualClock()

    def fail():
        raise DeviceError("stalled")

    with pytest.raises(DeviceError, match="stalled"):
        clock.together([fail, lambda: clock.sleep(4)])
    assert clock.now() == 4
