import socket

import pytest

from marvel.actors.views import live_view
from marvel.drivers.files.recording.rig_file import write_rig
from marvel.errors import InputError
from marvel.graph.testing import Harness
from marvel.messages import States, Update
from tests.flight.states import headingless
from tests.outputs.runs import CALIBRATION, RIG, fixes, flight


@pytest.fixture
def params(tmp_path):
    write_rig(tmp_path / "rig.yaml", RIG)
    return {"rig": tmp_path / "rig.yaml", "out": tmp_path}


def test_the_saved_view_holds_the_pose_its_uncertainty_and_the_spectra(params, tmp_path):
    rrd = pytest.importorskip("rerun.chunk")
    view = Harness(live_view.LiveView, params)
    for state, fix in zip(flight()[::20], fixes(), strict=False):
        view.feed("fixes", fix)
        view.feed("states", States(state.t_s, (state,)))
        view.feed("updates", Update(state.t_s, state, CALIBRATION))
    view.stop()
    assert not view.warnings
    entities = {str(chunk.entity_path) for chunk in rrd.RrdReader(tmp_path / "view.rrd").stream()}
    assert {"/world/imu", "/world/three_sigma", "/world/terminal", "/spectrum/tag_3", "/status"} <= entities


def test_a_position_with_no_heading_is_drawn_without_axes(params, tmp_path):
    rrd = pytest.importorskip("rerun.chunk")
    view = Harness(live_view.LiveView, params)
    view.feed("states", States(0.0, (headingless(),)))
    view.stop()
    chunks = list(rrd.RrdReader(tmp_path / "view.rrd").stream())
    assert "/world/three_sigma" in {str(chunk.entity_path) for chunk in chunks}
    assert not any("Arrows3D" in str(chunk.to_record_batch().schema) for chunk in chunks)


def test_with_no_viewer_it_says_so_at_once_and_keeps_the_file(params, tmp_path):
    pytest.importorskip("rerun")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        view = Harness(live_view.LiveView, params | {"port": deaf.getsockname()[1]})
    assert "start `rerun` first" in view.warnings[0]
    view.stop()
    assert len(view.warnings) == 1
    assert (tmp_path / "view.rrd").stat().st_size


def test_without_rerun_the_error_says_how_to_get_it(params, monkeypatch):
    monkeypatch.setattr(live_view, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"marvel-nav\[view\]"):
        Harness(live_view.LiveView, params)
