"""Find which file of a recording holds each sensor, and the truth."""

from pathlib import Path

from marvel.drivers.files.logs.choice import NO_TOPIC, choose, find_logs, is_log
from marvel.drivers.files.logs.stream import Choice
from marvel.errors import InputError
from marvel.sources import Source, Sources

IMU_FILE = "imu.csv"
BARO_FILE = "baro.csv"
RANGEFINDER_FILE = "rangefinder.csv"
TRUTH_FILE = "truth.tum"
ANCHORS_FILE, RANGES_FILE, TDOA_FILE = "anchors.csv", "ranges.csv", "tdoa.csv"
_TABLES = {
    "imu": [IMU_FILE],
    "baro": [BARO_FILE],
    "rangefinder": [RANGEFINDER_FILE],
    "truth": [TRUTH_FILE, "truth.csv"],
}


def find_place(folder: Path, sources: Sources, sensor: str) -> Path | Choice | None:
    """A table, a stream of a log, or None. The rig's word comes first, then the usual table, then the log."""
    source: Source = getattr(sources, sensor)
    if source.topic == NO_TOPIC:
        return None
    if source.file:
        return place_in(_named(folder, source.file, f"sources.{sensor}.file"), sensor, source)
    table = next(filter(None, (find_file(folder / name) for name in _TABLES[sensor])), None)
    if table and not source.topic:
        return table
    log = find_log(folder, sources)
    if log is None and source.topic:
        raise InputError(
            f"{folder} has no log for sources.{sensor}.topic in rig.yaml: name it in sources.log"
        )
    return choose(log, sensor, source, required=sensor == "imu") if log else None


def find_table(folder: Path, sources: Sources, key: str) -> Path | None:
    """The anchors, the ranges or the TDoA, which are never taken from a log."""
    source: Source = getattr(sources, key)
    if source.topic == NO_TOPIC:
        return None
    if source.file:
        return _named(folder, source.file, f"sources.{key}.file")
    return find_file(folder / {"anchors": ANCHORS_FILE, "ranges": RANGES_FILE, "tdoa": TDOA_FILE}[key])


def place_in(path: Path, sensor: str, source: Source) -> Path | Choice | None:
    return choose(path, sensor, source, required=True) if is_log(path) else path


def find_log(folder: Path, sources: Sources) -> Path | None:
    """The one that the rig names or, in a recording with no IMU's table, the only one there is."""
    if sources.log:
        path = _named(folder, sources.log, "sources.log")
        if not is_log(path):
            raise InputError(
                f"{path}: sources.log in rig.yaml takes a .ulg, .bin, .tlog, .bag, .mcap or .db3, or a ROS 2"
                " bag's folder. A table goes under its sensor's `file`."
            )
        return path
    wanted = any(getattr(sources, sensor).topic not in (None, NO_TOPIC) for sensor in _TABLES)
    if sources.imu.file and is_log(folder / sources.imu.file):
        return _named(folder, sources.imu.file, "sources.imu.file")
    if not folder.is_dir() or ((sources.imu.file or find_file(folder / IMU_FILE)) and not wanted):
        return None
    logs = find_logs(folder)
    if len(logs) > 1:
        names = ", ".join(path.name for path in logs)
        raise InputError(
            f"{folder} holds several logs ({names}): choose one with `sources: {{log: NAME}}` in rig.yaml"
        )
    return logs[0] if logs else None


def find_file(path: Path) -> Path | None:
    """The file, also if its name is in another letter case, as on the system where it may have been made."""
    if path.exists() or path.is_symlink():
        return path
    siblings = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
    return next((other for other in siblings if other.name.lower() == path.name.lower()), None)


def _named(folder: Path, name: str, setting: str) -> Path:
    path = find_file(folder / name.replace("\\", "/"))
    if path is None:
        raise InputError(f"{folder / name}: no such file: correct {setting} in rig.yaml")
    return path
