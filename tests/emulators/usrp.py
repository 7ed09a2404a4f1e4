"""Emulated X310s, or a B210, behind UHD's Python interface, inside the real capture process.

The air holds prepared samples. A slot of them is heard only if the driver sent a chirp at that slot's
start, on that slot's channel, with every receiver tuned in time; otherwise there is silence.
"""

import importlib
import json
import os
import shlex
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from tests.emulators import uhd_binding

_X310_TX_BUFFER_SAMPLES = 131_072
_B210_FRAME_BYTES = 8160
_FPGA_COMPLAINT = """RuntimeError: Expected FPGA compatibility number 38, but got 36:
This image does not suit this build of UHD. Fetch the images with

 "/usr/lib/uhd/utils/uhd_images_downloader.py"

and write one to the unit with

"/usr/bin/uhd_image_loader" --args="type=x300,addr=127.0.0.1"
"""
_QUEUE_DEPTH = 32
_BUFFER_S = 2.0
_RESTART_S = 0.05


class Usrps:
    """The test's side. Give `python` to the driver; `events` tells what the units were made to do.

    `faults` maps a slot to "overflow", "drop", "stall", "underflow" or "vanish". `slots` is an array, or
    a .npy file of one. With `centre_hz`, they hold the whole band about it.
    """

    def __init__(self, folder, rig, slots, interpreter=sys.executable, **behaviour):
        folder.mkdir()
        if isinstance(slots, Path):
            (folder / "air.npy").symlink_to(slots)
        else:
            np.save(folder / "air.npy", slots)
        self._log = folder / "events.jsonl"
        self._log.touch()
        hops_hz = [rig.hopping.channels_hz[channel] for channel in rig.hopping.order]
        air = {"hops_hz": hops_hz, "rx_offset_hz": rig.hopping.rx_offset_hz, "slot_s": rig.chirp.slot_s}
        (folder / "settings.json").write_text(json.dumps({**air, **behaviour}))
        root = str(Path(__file__).parents[2])
        start = f"import sys; sys.path.append({root!r}); from tests.emulators.usrp import main; main()"
        launcher = folder / "python"
        launcher.write_text(f'#!/bin/sh\nexec {shlex.join([interpreter, "-c", start, str(folder)])} "$@"\n')
        launcher.chmod(0o755)
        self.python = str(launcher)
        self.first_burst = folder / "burst.npy"

    def events(self, kind):
        lines = self._log.read_text().split("\n")[:-1]
        return [event for event in map(json.loads, lines) if event["kind"] == kind]


class _MultiUsrp:
    def __init__(self, folder, settings, types, check, args):
        self._folder, self._types, self._check = folder, types, check
        self.settings = SimpleNamespace(**settings)
        self._log = (folder / "events.jsonl").open("a", buffering=1)
        self.log("open", args=args, pid=os.getpid())
        if self.settings.absent:
            raise RuntimeError("LookupError: KeyError: No devices found for ----->\nDevice Address:")
        if self.settings.wrong_image:
            raise RuntimeError(_FPGA_COMPLAINT)
        print(self.settings.says, file=sys.stderr, flush=True)
        options = dict(option.split("=") for option in args.split(","))
        self.b210 = options["type"] == "b200"
        self._units = 1 if self.b210 else args.count("addr")
        self._master_clock_hz = float(options.get("master_clock_rate", 200e6))
        assert not self.b210 or self._master_clock_hz <= 30.72e6, "too fast for two channels"
        self._send_frames = int(options.get("num_send_frames", 16))
        self._streamed = 0  # channels, both ways
        self._zero_s = time.time() - 1234.5
        self._sources = {}
        self._command_s = None
        self.rate_hz = None
        self.vanished = False
        self.flowed_s = lambda: 0.0  # how far samples have passed through the receivers' mixers
        self.tunings = {}  # (direction, channel): [(when it took effect, frequency)]
        self.bursts_hz = {}  # by their time
        self.epoch_s = None  # of the air's slot 0
        self.lock = threading.Lock()

    def log(self, kind, **fields):
        self._log.write(json.dumps({"kind": kind, **fields}) + "\n")

    def now_s(self):
        return time.time() - self._zero_s

    def tuned_hz(self, key, at_s):
        with self.lock:
            return next((hz for since_s, hz in reversed(self.tunings[key]) if since_s <= at_s), None)

    def get_rx_num_channels(self):
        return 2 * self._units

    def get_num_mboards(self):
        return self._units

    def set_clock_source(self, source):
        self._sources["clock"] = source

    def set_time_source(self, source):
        self._sources["time"] = source

    def get_mboard_sensor(self, name, unit):
        assert name == "ref_locked"
        return SimpleNamespace(to_bool=lambda: unit != self.settings.unlocked_unit)

    def set_time_unknown_pps(self, time_spec):
        if self.settings.no_pps:
            raise RuntimeError("RuntimeError: Board 0 may not be getting a PPS signal!")
        self._zero_s = time.time() - time_spec.get_real_secs()
        self._sources["reset"] = "external"

    def set_time_now(self, time_spec):
        assert self._units == 1, "several units would each take another instant for zero"
        self._zero_s = time.time() - time_spec.get_real_secs()
        self.log("own_clock", sources=self._sources)

    def get_time_synchronized(self):
        return list(self._sources.values()) == ["external"] * 3

    def get_time_now(self):
        if self.vanished:
            raise RuntimeError("EnvironmentError: IOError: x300 fw poke32 - reply timed out")
        return self._types.TimeSpec(self.now_s())

    def set_rx_rate(self, rate_hz, channel):
        self.rate_hz = self._master_clock_hz / round(self._master_clock_hz / rate_hz)

    def get_rx_rate(self, channel):
        return self.rate_hz

    def set_rx_gain(self, gain_db, channel):
        assert 0 <= gain_db <= (89.75 if self.b210 else 31.5)

    def set_rx_bandwidth(self, bandwidth_hz, channel):
        assert 200e3 <= bandwidth_hz <= 56e6

    set_tx_rate, get_tx_rate, set_tx_gain = set_rx_rate, get_rx_rate, set_rx_gain

    def set_rx_antenna(self, name, channel):
        assert name == "RX2"

    def set_tx_antenna(self, name, channel):
        assert name == "TX/RX"

    def set_command_time(self, time_spec):
        self._command_s = time_spec.get_real_secs()

    def clear_command_time(self):
        self._command_s = None

    def set_rx_freq(self, request, channel):
        self._tune(("rx", channel), request)
        waiting = [since_s for since_s, _ in self.tunings["rx", channel][1:] if since_s > self.flowed_s()]
        if len(waiting) > _QUEUE_DEPTH:
            raise RuntimeError("RfnocError: OpTimeout: Control operation timed out")

    def set_tx_freq(self, request, channel):
        self._tune(("tx", channel), request)

    def _tune(self, key, request):
        assert self.b210 or self._command_s is not None, "an untimed tune leaves the phases at random"
        moves_oscillator = request.rf_freq_policy != self._types.TuneRequestPolicy.none
        assert moves_oscillator == (key not in self.tunings), "the oscillator must be tuned once, first"
        with self.lock:
            history = self.tunings.setdefault(key, [])
            history.append((max(self._command_s or 0, self.now_s()), request.target_freq))
            del history[1:-400]

    def get_rx_stream(self, args):
        self._open_stream(args)
        air = np.load(self._folder / "air.npy", mmap_mode="r")
        streamer = _RxStreamer(self, self._types, air, list(args.channels), args.cpu_format)
        return self._check(streamer, "RXStreamer")

    def get_tx_stream(self, args):
        self.log("tx_stream")
        self._open_stream(args)
        room = _X310_TX_BUFFER_SAMPLES
        if self.b210:
            room = (
                self._send_frames * _B210_FRAME_BYTES // (int(args.otw_format[2:]) // 4 * len(args.channels))
            )
        streamer = _TxStreamer(self, self._types, self._folder / "burst.npy", len(args.channels), room)
        return self._check(streamer, "TXStreamer")

    def _open_stream(self, args):
        assert args.cpu_format in ("fc32", "sc16") and args.otw_format in ("sc16", "sc12")[: 1 + self.b210]
        self._streamed += len(args.channels)
        if self.b210 and self._streamed == 3:
            raise RuntimeError("RuntimeError: b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible")


class _TxStreamer:
    """`send` returns once the burst's last sample fits into a buffer of `room`, which drains on the air."""

    def __init__(self, usrp, types, first_burst, channels, room):
        self._usrp, self._codes, self._types = usrp, types.TXMetadataEventCode, types
        self._first_burst, self._channels = first_burst, channels
        self._room = usrp.settings.tx_buffer_samples or room
        self._buffered = []  # (when it leaves, samples)
        self._events = []

    def send(self, samples, metadata, timeout_s):
        usrp, at_s = self._usrp, metadata.time_spec.get_real_secs()
        assert samples.dtype == np.complex64 and samples.flags.c_contiguous and len(samples) == self._channels
        assert metadata.has_time_spec and metadata.start_of_burst and metadata.end_of_burst
        if not self._first_burst.exists():
            np.save(self._first_burst, samples)
        slot = round((at_s - usrp.epoch_s) / usrp.settings.slot_s)
        if at_s < usrp.now_s():
            self._events.append((self._codes.time_error, at_s))
            return samples.shape[1]
        wait_s = self._fits_at_s(at_s, samples.shape[1]) - usrp.now_s()
        if wait_s > timeout_s:
            time.sleep(timeout_s)
            return 0
        self._buffered = [*self._buffered[-100:], (at_s, samples.shape[1])]
        if usrp.settings.faults.get(str(slot)) == "underflow":
            self._events.append((self._codes.underflow, at_s + 0.001))
        else:
            self._events.append((self._codes.burst_ack, at_s))
            middle = samples[0, samples.shape[1] // 2 :][:2]
            hz = usrp.tuned_hz(("tx", 0), at_s) + np.angle(middle[1] / middle[0]) / (2 * np.pi) * usrp.rate_hz
            usrp.bursts_hz[round(at_s, 8)] = hz
            usrp.log("burst", ahead_s=at_s - usrp.now_s(), hz=round(float(hz), -4))
        time.sleep(max(wait_s, 0))
        return samples.shape[1]

    def _fits_at_s(self, at_s, count):
        room = self._room
        for leaves_s, length in reversed([*self._buffered, (at_s, count)]):
            if length > room:
                return leaves_s + (length - room) / self._usrp.rate_hz
            room -= length
        return 0.0

    def recv_async_msg(self, metadata, timeout_s):
        if not self._events:
            return False
        metadata.event_code, at_s = self._events.pop(0)
        metadata.has_time_spec, metadata.time_spec = True, self._types.TimeSpec(at_s)
        return True


class _RxStreamer:
    def __init__(self, usrp, types, air, channels, host_format):
        self._dtype = np.dtype(np.complex64 if host_format == "fc32" else np.int32)
        self._usrp, self._types, self._air, self._channels = usrp, types, air, channels
        self._faults = sorted((int(slot), kind) for slot, kind in usrp.settings.faults.items())
        self._next = None  # the next sample, counted from the air's slot 0; None while stopped

    def issue_stream_cmd(self, command):
        usrp = self._usrp
        if command.stream_now:  # the binding does not let a command's mode be read back
            self._halt()
            usrp.log("stop")
            return
        at_s = command.time_spec.get_real_secs()
        if usrp.epoch_s is None:
            usrp.epoch_s = at_s
            usrp.log("start", wall_s=time.time() + at_s - usrp.now_s())
        if at_s > usrp.now_s():
            self._flow_from(at_s)

    def recv(self, buffer, metadata, timeout_s):
        assert buffer.dtype == self._dtype and buffer.flags.c_contiguous
        assert len(buffer) == len(self._channels)
        usrp, codes, per_slot = self._usrp, self._types.RXMetadataErrorCode, self._air.shape[1]
        metadata.error_code, metadata.out_of_sequence = codes.timeout, False
        if self._next is None or (wait_s := self._time_s(self._next + per_slot) - usrp.now_s()) > timeout_s:
            time.sleep(timeout_s)
            return 0
        time.sleep(max(wait_s, 0))
        fault = "overflow" if -wait_s > _BUFFER_S else None
        if self._faults and self._next >= self._faults[0][0] * per_slot:
            fault = self._faults.pop(0)[1]
        if fault in ("overflow", "drop"):
            metadata.error_code, metadata.out_of_sequence = codes.overflow, fault == "drop"
            self._flow_from(self._time_s(self._next + 137) if fault == "drop" else usrp.now_s() + _RESTART_S)
            return 0
        if fault in ("stall", "vanish"):
            usrp.vanished = fault == "vanish"
            self._halt()
            return 0
        count = buffer.shape[1]
        self._fill(buffer, self._next - usrp.settings.loop_delay)
        metadata.error_code, metadata.time_spec = codes.none, self._types.TimeSpec(self._time_s(self._next))
        self._next += count
        return count

    def _time_s(self, sample):
        return self._usrp.epoch_s + sample / self._usrp.rate_hz

    def _flow_from(self, at_s):
        self._next = round((at_s - self._usrp.epoch_s) * self._usrp.rate_hz)
        self._usrp.flowed_s = self._usrp.now_s

    def _halt(self):
        halted_s, self._next = self._usrp.now_s(), None
        self._usrp.flowed_s = lambda: halted_s

    def _fill(self, buffer, first):
        per_slot = self._air.shape[1]
        slot, offset = divmod(first, per_slot)
        words = buffer if self._dtype == np.int32 else np.empty(buffer.shape, np.int32)
        for number, part, begin in (
            (slot, words[:, : per_slot - offset], offset),
            (slot + 1, words[:, per_slot - offset :], 0),
        ):
            air = self._air[number % len(self._air), begin : begin + part.shape[1]]
            part[:] = air.view(np.int32)[..., 0].T if part.size and self._is_heard(number) else 0
        if words is not buffer:
            np.divide(words.view(np.int16), np.float32(32767), out=buffer.view(np.float32))

    def _is_heard(self, slot):
        usrp, settings = self._usrp, self._usrp.settings
        at_s = self._time_s(slot * self._air.shape[1])
        carrier_hz = settings.hops_hz[slot % len(settings.hops_hz)]
        tuning_hz = settings.centre_hz or carrier_hz + settings.rx_offset_hz
        return abs(usrp.bursts_hz.get(round(at_s, 8), 0) - carrier_hz) < 5e3 and all(
            usrp.tuned_hz(("rx", n), at_s) == tuning_hz for n in self._channels
        )


def main():
    """Stands in for `python`: installs the emulator as `uhd`, then runs what follows `-c`."""
    _, folder, _, code, *arguments = sys.argv
    defaults = {"faults": {}, "loop_delay": 0, "absent": False, "no_pps": False, "unlocked_unit": None}
    defaults |= {"wrong_image": False, "says": "", "centre_hz": None, "tx_buffer_samples": None}
    settings = defaults | json.loads((Path(folder) / "settings.json").read_text())
    real = importlib.import_module("uhd") if settings.get("real_binding") else None
    uhd = uhd_binding.over_real(real) if real else uhd_binding.stand_in()

    def check(emulated, name):
        return uhd_binding.Checked(emulated, getattr(real.usrp, name)) if real else emulated

    uhd.usrp.MultiUSRP = lambda args: check(
        _MultiUsrp(Path(folder), settings, uhd.types, check, args), "MultiUSRP"
    )
    sys.modules["uhd"], sys.argv = uhd, ["-c", *arguments]
    exec(code, {})
