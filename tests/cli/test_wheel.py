"""The built wheel, installed and used away from the checkout. Its dependencies are this environment's."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.graph.helpers import ROOT

PACKAGES = ("actors", "cli", "configs", "drivers", "graph", "marvel")


def call(*words, **options):
    return subprocess.run(words, capture_output=True, text=True, check=False, **options)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folders of the installed packages, of their commands, and of their source."""
    folder = tmp_path_factory.mktemp("wheel")
    # Built from a copy, as setuptools leaves files where it builds.
    source = folder / "source"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    built = call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, source)
    assert built.returncode == 0, built.stderr

    venv.create(folder / "env")
    paths = sysconfig.get_paths("venv", vars={"base": folder / "env"})
    packages, commands = Path(paths["purelib"]), Path(paths["scripts"])
    pip = sys.executable, "-m", "pip", "--python", commands / "python"
    done = call(*pip, "install", "--no-index", "--no-deps", *folder.glob("*.whl"))
    assert done.returncode == 0, done.stderr
    # A folder that is added this way does not bring its editable install of the checkout along.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return packages, commands, source


def test_the_wheel_holds_every_file_of_the_packages(installed):
    packages, _, source = installed
    files = [path.relative_to(source) for name in PACKAGES for path in (source / name).rglob("*.*")]
    assert len(files) > 100
    assert [path for path in files if not (packages / path).exists()] == []


def test_demo_and_replay_run_beside_files_that_share_our_names(installed, tmp_path):
    packages, commands, _ = installed
    for name in PACKAGES:
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    for words in (
        ["demo", "--set", "radio.duration_s=1", "--runner", "inline", "--out", "demo"],
        ["simulate", "--seconds", "0.5", "--out", "recording"],
        ["replay", "--input", "recording", "--out", "replay"],
    ):
        done = call(commands / "marvel", *words, cwd=tmp_path)
        # 3, as these are too short to track.
        assert done.returncode == (0 if words[0] == "simulate" else 3), done.stderr
    for name, runner, sweeps in (("demo", "inline", 10), ("replay", "ray", 5)):
        run = json.loads((tmp_path / name / "summary.json").read_text())
        assert (run["runner"], run["outcome"], run["nodes"]["carrier"]["handled"]) == (
            runner,
            "finished",
            sweeps,
        )
        assert Path(run["graph"]).is_relative_to(packages)
        assert (tmp_path / name / "report.html").exists()
