"""A square on real ArduCopter, begun by the pilot. One thing goes wrong on the way to the far corner."""

import math
import os
import signal
import threading
from dataclasses import dataclass

import numpy as np

from tests.flight import sitl
from tests.flight.airfield import WASH, Airfield

ALLOWED_M = 6.7  # the least that the default square may have
_MISHAP_FROM_M = 4.8
_FEWER_PROCESSES = ("page.actor=results", "link.actor=imu")  # to fit on two cores beside the simulation


def nothing(field):
    pass


def radio_out_for_10_s(field):
    field.radio_is_on = False
    field.run_for(10)
    field.radio_is_on = True


def estimator_killed(field):
    def kill():
        for process in field.marvel.processes():
            if process.name().startswith("ray::") and any("gtsam" in m.path for m in process.memory_maps()):
                process.kill()

    threading.Thread(target=kill).start()  # the search would hold the world up


def marvel_killed(field):
    threading.Thread(target=field.marvel.kill).start()


def pilot_takes_over(field):
    """Hovers in Loiter, on Marvel's pose, and then selects Land."""
    field.autopilot.switch = sitl.LOITER
    field.run_for(6)
    field.autopilot.switch = sitl.LAND


def ctrl_c(field):
    os.killpg(field.marvel.process.pid, signal.SIGINT)


@dataclass(frozen=True)
class Result:
    farthest_m: float  # from the take-off point
    drift_m: float  # the farthest from where the mishap began
    highest_m: float
    sink_m_s: float  # at the hardest touchdown
    slide_m_s: float
    disarmed: bool
    status: int | None  # Marvel's exit status
    baro_error_m: float
    mishap_s: float
    lag_s: float  # the most by which the simulation fell behind real time
    printed: str
    texts: list[tuple[float, str]]


def fly(binary, folder, mishap, seed):
    with Airfield(folder, seed, WASH) as field:
        copter = sitl.Sitl(field, binary)
        field.start(copter, settings=[f"mission.max_radius_m={ALLOWED_M}", *_FEWER_PROCESSES])

        def expect(condition, timeout_s):
            assert field.until(condition, timeout_s), f"{field.marvel.printed}\n{copter.texts}"

        expect(lambda: copter.has_shown("ready: arm"), 60)
        copter.rudder = sitl.HIGH
        expect(lambda: copter.armed, 10)
        copter.rudder = sitl.MIDDLE
        for _ in range(2):  # a stall of a busy computer may stop the countdown
            copter.switch = sitl.GUIDED
            field.until(lambda: copter.has_shown("taking off") or copter.has_shown("select it again"), 10)
            if not copter.has_shown("taking off"):
                copter.switch = sitl.LOITER
                field.run_for(0.5)
                copter.texts.clear()
        expect(lambda: field.path_m[-1][2] > 0.5, 15)
        copter.throttle = sitl.MIDDLE  # ready to take over
        expect(lambda: math.hypot(*field.path_m[-1][:2]) > _MISHAP_FROM_M, 30)
        expect(lambda: not any("landing" in text or "Failsafe" in text for _, text in copter.texts), 0)
        began, mishap_s = len(field.path_m) - 1, field.flight.elapsed_s
        field.touchdowns_m_s.clear()
        mishap(field)
        field.until(lambda: not copter.armed, 60)
        field.until(lambda: field.marvel.process.poll() is not None, 60)

        path_m, touchdowns_m_s = np.array(field.path_m), np.reshape(field.touchdowns_m_s, (-1, 3))
        return Result(
            farthest_m=np.hypot(*path_m.T[:2]).max(),
            drift_m=np.hypot(*(path_m[began:] - path_m[began]).T[:2]).max(),
            highest_m=path_m[:, 2].max(),
            sink_m_s=max(-touchdowns_m_s[:, 2], default=math.nan),
            slide_m_s=max(np.hypot(*touchdowns_m_s.T[:2]), default=math.nan),
            disarmed=not copter.armed,
            status=field.marvel.process.poll(),
            baro_error_m=field.worst_baro_error_m,
            mishap_s=mishap_s,
            lag_s=field.worst_lag_s,
            printed=field.marvel.printed,
            texts=copter.texts,
        )
