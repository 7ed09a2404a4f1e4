"""Real ArduCopter, with GPS off, flying configs/fly_autopilot.yaml. benchmarks/sitl.py adds the mishaps."""

import os
from pathlib import Path

import pytest

from tests.flight import mishaps


@pytest.mark.timeout(600)
@pytest.mark.skipif("MARVEL_SITL" not in os.environ, reason="set MARVEL_SITL to an ArduCopter SITL binary")
def test_arducopter_flies_the_square_with_rotor_wash_on_both_barometers(tmp_path):
    flown = mishaps.fly(Path(os.environ["MARVEL_SITL"]).resolve(), tmp_path, mishaps.nothing, seed=1)
    assert (flown.status, flown.disarmed) == (0, True), flown
    assert flown.baro_error_m > 3
    assert flown.farthest_m == pytest.approx(4 * 2**0.5, abs=0.7)
    assert flown.highest_m == pytest.approx(2, abs=0.5)
    assert flown.sink_m_s < 1
    assert "Marvel: take-off in 3 s: stand clear" in [text for _, text in flown.texts]
