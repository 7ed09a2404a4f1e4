"""What the vehicle's graph costs inline, with its real drivers on emulated devices."""

import contextlib
import time
from pathlib import Path

import psutil

from marvel.simulation.radio_model import RadioModel
from tests.devices.bench import TWO_X310S, Bench, Flight
from tests.devices.fixtures import NARROW_RATE_HZ, NARROW_RIG
from tests.emulators.autopilot import Autopilot
from tests.emulators.pty_device import until
from tests.emulators.rnode import Air, RNodeModem

_TO_TRACK_S = 25


def cores_and_mb(folder: Path, seconds: float) -> tuple[float, float]:
    """While it tracks and feeds the autopilot. The memory is the peak of the whole run, with its report."""
    folder.mkdir()
    # The vehicle sees only fixes, so the terminal may have a radio that leaves it a core.
    radio = RadioModel(sample_rate_hz=NARROW_RATE_HZ, clock_ppm=0)
    flight = Flight(folder / "air.npy", NARROW_RIG, radio, seconds + _TO_TRACK_S)
    with contextlib.ExitStack() as stack:
        bench, air, enter = Bench(folder, stack, flight), Air(delay_s=(0.0, 0.0)), stack.enter_context
        autopilot, far = enter(Autopilot()), enter(RNodeModem(folder / "far", air))
        bench.launch(
            "vehicle", bench.add_imu("imu"), f"bridge.url={autopilot.url}", f"link.device={far.path}"
        )
        until(lambda: far.radio_on)
        near = enter(RNodeModem(folder / "near", air))
        narrow = [TWO_X310S, f"radio.sample_rate_hz={NARROW_RATE_HZ}", "radio.hops_ahead=16"]
        bench.launch("terminal", *bench.radio_settings, *narrow, f"link.device={near.path}")
        until(lambda: autopilot.received("ODOMETRY"), lambda: time.sleep(0.25), timeout_s=_TO_TRACK_S + 10)
        vehicle = psutil.Process(bench.runs[0].pid)
        vehicle.cpu_percent()
        time.sleep(seconds)
        cores, peak_bytes = vehicle.cpu_percent() / 100, 0
        for run in bench.runs:
            run.terminate()
        while bench.runs[0].poll() is None:
            with contextlib.suppress(psutil.Error):
                peak_bytes = max(peak_bytes, vehicle.memory_info().rss)
            time.sleep(0.02)
    return cores, peak_bytes / 1e6
