"""The accuracy benchmark's bookkeeping and its baselines."""

import numpy as np
import pytest

from benchmarks.accuracy import store as stores
from benchmarks.accuracy.__main__ import EXPERIMENTS, ROOT
from benchmarks.accuracy.baselines import Ulocate
from benchmarks.accuracy.cases import RAIL
from benchmarks.accuracy.plots import draw
from benchmarks.accuracy.samples import synthesise
from benchmarks.accuracy.tables import cell, fill, ratio, verdict

SHORT = RAIL.but(duration_s=3.3)


class Constant(dict):
    def get(self, *_):
        return 0.1


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_experiment_has_its_place_and_says_when_it_was_not_run(name, tmp_path):
    assert "not run" in EXPERIMENTS[name](stores.Store(tmp_path, 10))[0]
    text, _ = EXPERIMENTS[name](lambda *_: stores.Runs([Constant(), Constant()]))
    page = tmp_path / "accuracy.md"
    page.write_bytes((ROOT / "docs" / "accuracy.md").read_bytes())
    fill(page, name, text)
    assert "not run" not in text and text in page.read_text(encoding="utf-8")


def test_a_plot_is_drawn_even_with_runs_missing(tmp_path):
    draw(EXPERIMENTS["rivals"](stores.Store(tmp_path, 10))[1], tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_run_that_failed_is_counted_and_is_a_miss():
    values = np.array([1.875, 2.125, np.nan])
    assert cell(values) == "2.00 ± 1.59 (1 of 3 gave none)"
    assert verdict((values[:2], 2.0)) == "met"
    assert verdict((values, 2.0)) == verdict((ratio(values, values), 2.0)) == "**missed**"


def test_a_mean_that_is_smaller_than_its_interval_is_not_given():
    assert cell(np.array([1.0, 3.0])) == "scattered"


def test_kept_runs_outlive_a_change_of_code_until_their_method_is_run(tmp_path, monkeypatch, capsys):
    store = stores.Store(tmp_path, 1)
    assert not store("paper", SHORT)
    store.run_wanted(["paper"], 1)
    (kept,) = store("paper", SHORT)
    monkeypatch.setattr(stores, "_code_digest", lambda _: "changed")
    store.run_wanted(["tight"], 1)
    assert store("paper", SHORT) == [kept] and "earlier code" in capsys.readouterr().err
    assert not stores.Store(tmp_path, 2)("paper", SHORT)
    store.run_wanted(["paper"], 1)
    assert "changed" in next(tmp_path.glob("paper/*.json")).read_text()


def test_at_rest_in_free_space_ulocate_is_right():
    samples = synthesise(RAIL.but(scene="free_space", motion="still", bearing_deg=20, duration_s=0.5), 0)
    features = Ulocate(samples.simulation.rig)(samples.fixes[-1])
    assert np.degrees(features.angle_rad) == pytest.approx(20, abs=0.5)
    assert features.range_m == pytest.approx(20, abs=0.2)
    assert np.isnan(features.rotational_shift_rad_s).all()
