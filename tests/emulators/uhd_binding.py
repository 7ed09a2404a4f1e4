"""The `uhd` module that the emulated USRP offers: the real binding's types where it is installed.

With the real binding, every call to the emulator is also checked against the real method's signature.
"""

import enum
import re
from types import SimpleNamespace


class TimeSpec:
    def __init__(self, seconds):
        self._seconds = seconds

    def get_real_secs(self):
        return self._seconds


def _record(*positional, **defaults):
    """A class that, like the binding's, takes no attributes but its own."""

    def initialise(self, *values):
        for name, value in {**defaults, **dict(zip(positional, values, strict=True))}.items():
            setattr(self, name, value)

    return type("Record", (), {"__slots__": (*positional, *defaults), "__init__": initialise})


# The real ones are read-only from Python, so these always stand in for them.
RXMetadata = _record(error_code=None, out_of_sequence=False, time_spec=None)
TXAsyncMetadata = _record(event_code=None, has_time_spec=False, time_spec=None)
_POLICY = enum.Enum("TuneRequestPolicy", "none auto manual")


def stand_in():
    types = SimpleNamespace(
        TimeSpec=TimeSpec,
        StreamMode=enum.Enum("StreamMode", "start_cont stop_cont"),
        StreamCMD=_record("stream_mode", stream_now=True, time_spec=None),
        TuneRequest=_record("target_freq", rf_freq=0.0, rf_freq_policy=_POLICY.auto),
        TuneRequestPolicy=_POLICY,
        TXMetadata=_record(start_of_burst=False, end_of_burst=False, has_time_spec=False, time_spec=None),
        RXMetadataErrorCode=enum.Enum("RXMetadataErrorCode", "none timeout late overflow"),
        TXMetadataEventCode=enum.Enum("TXMetadataEventCode", "burst_ack time_error underflow"),
        RXMetadata=RXMetadata,
        TXAsyncMetadata=TXAsyncMetadata,
    )
    stream_args = _record("cpu_format", "otw_format", channels=())
    return SimpleNamespace(types=types, usrp=SimpleNamespace(StreamArgs=stream_args))


def over_real(uhd):
    for ours, real in ((RXMetadata, uhd.types.RXMetadata), (TXAsyncMetadata, uhd.types.TXAsyncMetadata)):
        assert set(ours.__slots__) <= set(dir(real))
    assert hasattr(uhd.types.SensorValue, "to_bool")
    types = SimpleNamespace(
        **{**vars(uhd.types), "RXMetadata": RXMetadata, "TXAsyncMetadata": TXAsyncMetadata}
    )
    return SimpleNamespace(types=types, usrp=SimpleNamespace(StreamArgs=uhd.usrp.StreamArgs))


class Checked:
    """Passes calls on to `emulated` if the real class has a method that takes such arguments."""

    def __init__(self, emulated, real_class):
        self._emulated = emulated
        self._real_class = real_class

    def __getattr__(self, name):
        documented = getattr(self._real_class, name).__doc__
        signatures = [found.split(", ")[1:] for found in re.findall(rf"{name}\((self.*)\) ->", documented)]

        def call(*arguments):
            assert any(_accepts(each, arguments) for each in signatures), f"{name}{arguments}: {documented}"
            return getattr(self._emulated, name)(*arguments)

        return call


def _accepts(parameters, arguments):
    if not sum(" = " not in parameter for parameter in parameters) <= len(arguments) <= len(parameters):
        return False
    stand_ins = {RXMetadata: "rx_metadata", TXAsyncMetadata: "async_metadata"}
    for parameter, argument in zip(parameters, arguments, strict=False):
        wanted = parameter.split(": ")[1].split(" = ")[0]
        given = stand_ins.get(type(argument), type(argument).__name__)
        if wanted != "object" and given not in wanted and (given, wanted) != ("int", "float"):
            return False
    return True
