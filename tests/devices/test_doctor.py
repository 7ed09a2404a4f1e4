import numpy as np

from cli.main import main
from marvel.rig import Rig
from tests.emulators.autopilot import Autopilot
from tests.emulators.microstrain import MicroStrainUnit
from tests.emulators.rnode import Air, RNodeModem
from tests.emulators.usrp import Usrps


def failures(capsys):
    return [line for line in capsys.readouterr().out.splitlines() if line.startswith("FAIL")]


def test_without_a_graph_it_lists_the_software(capsys):
    assert main(["doctor"]) == 0
    output = capsys.readouterr().out
    assert all(word in output for word in ("gtsam", "GPU", "UHD", "Nothing to mend"))


def test_tries_every_device_of_the_vehicle_and_names_what_is_wrong(tmp_path, capsys):
    with MicroStrainUnit(tmp_path / "imu") as imu, Autopilot(kind="ardupilot", VISO_TYPE=0) as autopilot:
        settings = [
            f"link.device={tmp_path / 'absent'}",
            f"imu.device={imu.path}",
            f"bridge.url={autopilot.url}",
        ]
        assert main(["doctor", "vehicle", "--set", *settings]) == 2
        assert not autopilot.received("PARAM_SET") and not autopilot.armed
    link, bridge = failures(capsys)
    assert "link: cannot open" in link
    assert "VISO_TYPE is 0: set it to 1" in bridge


def test_a_sound_terminal_passes_and_nothing_is_transmitted(tmp_path, capsys):
    usrps, air = Usrps(tmp_path / "usrps", Rig(), np.zeros((1, 1, 3, 2), np.int16)), Air()
    with RNodeModem(tmp_path / "modem", air) as modem:
        settings = ["transmit=true", "radio.addresses=[127.0.0.1, 127.0.0.2]", f"radio.python={usrps.python}"]
        status = main(["doctor", "terminal", "--set", *settings, f"link.device={modem.path}"])
    assert (status, failures(capsys)) == (0, [])
    assert usrps.events("open") and not usrps.events("tx_stream") and not air.packets
