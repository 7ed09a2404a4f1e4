import tracemalloc

import numpy as np
import pytest

from drivers.files.sigmf_reader import SigmfReader
from marvel.errors import InputError
from tests.files.recordings import RIG, SAMPLES, SLOT, SWEEP, write_radio


def read_all(path):
    sweeps = list(SigmfReader(path, RIG))
    samples = np.concatenate([sweep.samples for sweep in sweeps]).reshape(-1, 3, 2)
    return samples, np.flatnonzero(~np.concatenate([sweep.slots_ok for sweep in sweeps])).tolist()


@pytest.mark.parametrize(
    ("datatype", "dtype", "zero"),
    [
        ("ci16_le", "<i2", 0),
        ("ci16", "<i2", 0),
        ("ci16_be", ">i2", 0),
        ("cf32_le", "<f4", 0),
        ("cf32_be", ">f4", 0),
        ("cf64_le", "<f8", 0),
        ("ci32_le", "<i4", 0),
        ("ci8", "i1", 0),
        ("cu8", "u1", 128),
        ("cu16_le", "<u2", 32768),
    ],
)
def test_sample_types(tmp_path, datatype, dtype, zero):
    samples, lost = read_all(
        write_radio(tmp_path, (SAMPLES.astype(int) + zero).astype(dtype), datatype=datatype)
    )
    np.testing.assert_array_equal(samples, SAMPLES)
    assert samples.dtype in (np.int16, np.float32)
    assert not lost


def test_sweeps_are_stamped_with_their_end(tmp_path):
    sweeps = list(SigmfReader(write_radio(tmp_path), RIG))
    assert [(sweep.index, sweep.t_s) for sweep in sweeps] == [(n, RIG.sweep_end_s(n)) for n in range(3)]


def test_a_file_cut_within_a_sample_keeps_its_whole_slots(tmp_path):
    path = write_radio(tmp_path, SAMPLES.tobytes()[: 12 * (2 * SWEEP + 3 * SLOT + 50) + 5])
    samples, lost = read_all(path)
    np.testing.assert_array_equal(samples[: 23 * SLOT], SAMPLES[: 23 * SLOT])
    assert lost == list(range(23, 30))
    assert not samples[23 * SLOT :].any()
    assert SigmfReader(path, RIG).cut_short


def test_dropped_samples_are_realigned_by_global_index(tmp_path):
    kept = np.concatenate([SAMPLES[:1900], SAMPLES[2350:]])
    captures = [
        {"core:sample_start": 0, "core:global_index": 500},
        {"core:sample_start": 1900, "core:global_index": 2850},
    ]
    samples, lost = read_all(write_radio(tmp_path, kept, captures=captures))
    assert lost == [9, 10, 11]
    np.testing.assert_array_equal(samples[12 * SLOT :], SAMPLES[12 * SLOT :])


def test_headers_and_trailers_are_not_samples(tmp_path):
    data = b"head" + SAMPLES[:2500].tobytes() + b"second!" + SAMPLES[2500:].tobytes() + b"x" * 3000
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 4},
        {"core:sample_start": 2500, "core:header_bytes": 7},
    ]
    samples, lost = read_all(write_radio(tmp_path, data, captures=captures, trailing_bytes=3000))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert not lost


def test_annotated_silent_and_non_finite_slots_are_lost(tmp_path):
    data = SAMPLES.astype("<f4")
    data[4 * SLOT : 5 * SLOT] = 0
    data[27 * SLOT + 9, 1, 0] = np.nan
    notes = [
        {"core:sample_start": 13 * SLOT - 1, "core:sample_count": 2, "core:label": "lost"},
        {"core:sample_start": 0, "core:sample_count": 999, "core:label": "take-off"},
    ]
    samples, lost = read_all(write_radio(tmp_path, data, datatype="cf32_le", annotations=notes))
    assert lost == [4, 12, 13, 27]
    assert np.isfinite(samples).all()


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"datatype": "rf32_le"}, "complex type"),
        ({"num_channels": 1}, "3 receive antennas"),
        ({"sample_rate": 6.25}, "samples per second"),
        ({"sample_rate": 20_050}, "whole number"),
        ({"sample_rate": None}, "core:sample_rate"),
        ({"data": b""}, "less than one slot"),
        ({"dataset": "elsewhere.bin"}, "elsewhere.bin: not found"),
        ({"captures": [{}, {"core:sample_start": 900, "core:global_index": 10}]}, "out of order"),
    ],
)
def test_bad_metadata_is_refused_with_its_cause(tmp_path, fields, cause):
    with pytest.raises(InputError, match=cause):
        SigmfReader(write_radio(tmp_path, **fields), RIG)


def test_memory_does_not_grow_with_the_file(tmp_path):
    reader = SigmfReader(write_radio(tmp_path, np.tile(SAMPLES, (50, 1, 1))), RIG)
    tracemalloc.start()
    count = sum(1 for _ in reader)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 150
    assert peak_bytes < 10 * SAMPLES[:SWEEP].nbytes
