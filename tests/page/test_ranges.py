"""The page of a run on ranges, whose first positions have no heading."""

import json
import re

import numpy as np
import pytest

from marvel.drivers.files.run.writer import strict_json
from marvel.drivers.page.board import Board
from marvel.messages import Ranges, States, Status, Update
from tests.files.ranges import PLACES_M
from tests.flight.states import headingless, state
from tests.page.flight import RUN, start_page

ESTIMATOR = RUN["nodes"]["estimator"] | {"params": {"method": "ranges"}}
RANGES_RUN = {"warnings": [], "nodes": {"estimator": ESTIMATOR}, "edges": []}
CALIBRATION = {"anchors_position_m": [1.0, 0.0, 0.0], "anchors_quat_xyzw": [0.0, 0.0, 1.0, 0.0]}


def shown(board, one):
    board.take_state(one)
    return json.loads(strict_json(board.snapshot(RANGES_RUN)))


def test_a_position_is_shown_with_no_nose_and_its_path_is_not_joined_to_the_poses():
    board = Board(expects_states=True)
    page = shown(board, headingless(0.0, position_m=(40, 2, 1)))
    assert (page["status"], page["pose"]["position_m"], page["pose"]["nose"]) == (
        "Position only",
        [40, 2, 1],
        None,
    )
    assert page["action"].startswith("Do not fly")
    page = shown(board, state(1.0))
    assert page["path"] == [[0, 0]] and page["pose"]["nose"] == pytest.approx([1, 0, 0])


def test_the_anchors_are_shown_in_the_world_and_no_advice_names_a_terminal():
    board = Board(expects_states=True)
    board.take_ranges(Ranges(0.0, PLACES_M[:2], np.ones(2)))
    board.take_ranges(Ranges(2.0, PLACES_M[1:2], np.ones(1)))
    board.take_update(Update(2.0, state(2.0), CALIBRATION))
    page = shown(board, state(2.0))
    assert page["anchors_m"] == [[6, 4, 0], [-4, 4, 3]]
    assert [anchor["heard"] for anchor in page["anchors"]] == [False, True]
    assert not any("terminal" in shown(board, state(2.0, status=each))["action"] for each in Status)


def test_in_a_browser():
    from tests.page.test_browser import CHROMIUM, QUIET, Screens, sync_api

    if not CHROMIUM:
        pytest.skip("needs Chromium on PATH")
    page, address = start_page()
    page.run_so_far, one = RANGES_RUN, headingless(1.0, position_m=(1.5, 2, 1))

    def keep_fresh():
        page.feed("ranges", Ranges(1.0, PLACES_M, np.ones(4)))
        page.feed("updates", Update(1.0, one, CALIBRATION))
        page.feed("states", States(1.0, (one,)))
        page.fire_timers()

    with sync_api.sync_playwright() as playwright:
        screens = Screens(playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET), address)
        texts = {"figures": r"(?s)1.50 m.*Heading\s+unknown", "map": "No heading", "anchors": "heard"}
        screens.see("no-heading", keep_fresh, status="Position only", **texts)
        assert not re.search(r"(?i)\btags?\b|terminal", screens.tabs["desktop"].inner_text("body"))
        assert not screens.errors
    page.stop()
