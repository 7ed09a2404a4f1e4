"""The page in a real Chromium. Set MARVEL_SCREENSHOTS to a folder to keep a picture of each stage."""

import os
import re
import shutil
import time
from pathlib import Path

import pytest

from marvel.messages import States
from tests.page.flight import MARKUP, Flight, start_page

sync_api = pytest.importorskip("playwright.sync_api", reason="needs the `browser` extra")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on PATH")

QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]
SCREENS = {
    "desktop": {"viewport": {"width": 1280, "height": 800}},
    "phone": {"viewport": {"width": 375, "height": 740}, "is_mobile": True, "has_touch": True},
}
PATIENCE_S = 60


class Screens:
    """The same page, open at each size."""

    def __init__(self, browser, address):
        self.requests, self.errors = [], []
        self.tabs = {name: browser.new_page(**options) for name, options in SCREENS.items()}
        for tab in self.tabs.values():
            tab.on("request", lambda request: self.requests.append(request.url))
            tab.on("pageerror", lambda error: self.errors.append(error))
            tab.on("dialog", lambda dialog: self.errors.append(dialog))
            tab.goto(address, timeout=1000 * PATIENCE_S)

    def see(self, stage, meanwhile=lambda: None, **patterns):
        """Wait until the element of each id reads as its pattern, all at one moment."""
        for name, tab in self.tabs.items():
            deadline_s = time.monotonic() + PATIENCE_S
            while True:
                meanwhile()
                texts = tab.evaluate(
                    "ids => ids.map(id => document.getElementById(id).innerText)", [*patterns]
                )
                if all(map(re.search, patterns.values(), texts)):
                    break
                assert time.monotonic() < deadline_s, (stage, name, texts)
                tab.wait_for_timeout(100)
            assert tab.evaluate("document.documentElement.scrollWidth") == SCREENS[name]["viewport"]["width"]
            assert tab.locator("#status").bounding_box()["height"] > 40
            if folder := os.environ.get("MARVEL_SCREENSHOTS"):
                tab.screenshot(path=Path(folder) / f"{stage}-{name}.png", full_page=name == "phone")


def test_from_the_start_through_an_outage_to_the_end():
    page, address = start_page()
    flight = Flight(page, motion="still", handheld_s=0)

    def keep_fresh():
        page.feed("states", States(flight.state.t_s, (flight.state,)))
        page.feed("fixes", flight.fix)
        page.fire_timers()

    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        screens = Screens(browser, address)
        screens.see("waiting", status="Starting", cause="No IMU data")

        flight.go_on(lambda state: "motion" in state.detail)
        screens.see(
            "starting",
            keep_fresh,
            status="Starting|Position only",
            cause="motion",
            action="(?i)move|turn",
            map="No position|No heading",
        )

        flight = Flight(page)
        flight.go_on(lambda state: state.status == "tracking" and state.t_s > 8)
        x_m = re.escape(f"{flight.state.position_m[0]:.2f} m".removeprefix("-"))
        screens.see(
            "tracking",
            keep_fresh,
            status="Tracking",
            figures=rf"{x_m}\s+± \d",
            map="Terminal",
            tags=r"(Tag \d\s+\d+ dB\s*){4}",
            mission="waiting for the pilot",
            nodes=r"estimator\s+10.0\s+7\s+0\s+1.5 / 4.0\s+31.0 / 58.0\s+mission\s+10.0\s+0",
            warnings=re.escape(MARKUP),
        )
        desktop = screens.tabs["desktop"]
        desktop.get_by_role("button").click()  # follows the vehicle, and draws at once
        drawn = desktop.evaluate("document.getElementById('map').data.map(trace => [trace.x, trace.y])")
        (path_m, _), _, (ellipse_m, _), vehicle_m = drawn
        assert len(path_m) > 3 and vehicle_m == [[each] for each in flight.state.position_m[:2]]
        assert max(ellipse_m) - vehicle_m[0][0] == pytest.approx(
            3 * flight.state.position_cov_m2[0, 0] ** 0.5
        )
        desktop.locator("#diagram").wait_for(timeout=1000 * PATIENCE_S)

        flight.go_on(lambda state: state.status == "coasting", radio=False)
        screens.see("coasting", keep_fresh, status="Coasting", action="ready to take over")
        flight.go_on(lambda state: state.status == "lost", radio=False)
        screens.see("lost", keep_fresh, status="Lost", action="Do not fly", tags="(not heard[^h]*){4}")

        screens.see("stale", status="Stale data", cause=r"No new data for \d+ s")
        flight.go_on(lambda state: state.status == "tracking")
        screens.see("again", keep_fresh, status="Tracking")

        screens.tabs["phone"].context.set_offline(True)
        screens.tabs["phone"].get_by_text("No answer from Marvel").wait_for(timeout=1000 * PATIENCE_S)
        screens.tabs["phone"].context.set_offline(False)

        # The node's own farewell is a fixed wait, which a loaded machine's browser could miss.
        page.node._refresh(ended=True)
        screens.see("ending", status="Run ended")
        page.stop()
        desktop.wait_for_event("requestfailed", timeout=1000 * PATIENCE_S)
        screens.see("ended", status="Run ended", cause="last tracking")
        browser.close()
    assert not screens.errors
    assert all(url.startswith(address) for url in screens.requests)
