"""The one test that every measurement passes, and keeping count of its failures."""

from dataclasses import dataclass

import numpy as np

from marvel.estimation.parameters import Gated


def weigh(
    innovation: np.ndarray, predicted_variance: np.ndarray, sigma: np.ndarray, gate: Gated
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's innovation in standard deviations, and its weight: 1 / sigma, less if far, 0 if gated."""
    spread = np.sqrt(predicted_variance + sigma**2)
    sigmas = np.abs(innovation) / spread
    excess = spread * np.maximum(sigmas - gate.robust_sigmas, 0)
    return sigmas, (sigmas < gate.gate_sigmas) / np.hypot(sigma, excess)


@dataclass
class FailureRate:
    """The running share of tests that failed. Above one limit it is too high, until it is below another."""

    share: float = 0.0
    too_high: bool = False

    def add(self, failed_share: float, weight: float, upper: float, lower: float) -> None:
        self.share += weight * (failed_share - self.share)
        self.too_high = bool(self.share > (lower if self.too_high else upper))
