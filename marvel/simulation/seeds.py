"""Random streams that do not disturb one another."""

import zlib

import numpy as np


def stream(seed: int, purpose: str) -> np.random.Generator:
    """A generator of its own for each purpose, so that asking for IQ does not change the flight."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])
