"""The one test that every measurement passes: a row that the others contradict is given more noise."""

import math

import numpy as np

from marvel.estimation.parameters import Gated

_ROUNDS = 16
# A row beyond the gate keeps a trace of weight, so that the window can still take it back.
_GATED_GAIN, _MOST_VARIANCES = 30.0, 1e8


def extra_variance(
    sigmas: np.ndarray,
    variance: np.ndarray,
    robust_sigmas: np.ndarray | float,
    gate_sigmas: np.ndarray | float,
) -> np.ndarray:
    """For rows that miss by `sigmas` standard deviations, where the miss should have `variance`."""
    excess = np.maximum(sigmas - robust_sigmas, 0) ** 2
    gain = np.where(sigmas < gate_sigmas, 1.0, _GATED_GAIN)
    return variance * np.minimum(gain * excess, _MOST_VARIANCES)


def weigh(
    innovation: np.ndarray, cov: np.ndarray, gate: Gated, lean: float = 1.0
) -> tuple[np.ndarray, np.ndarray, float]:
    """Test each row against the prediction and the other rows.

    A positive innovation counts only as its share `lean`.
    Returns each row's miss in standard deviations, its extra variance, and the negative log likelihood.
    """
    extra = np.zeros(len(innovation))
    if len(innovation) == 1 and (miss := abs(innovation[0]) / math.sqrt(cov[0, 0])) < gate.robust_sigmas:
        return np.array([miss]), extra, (miss**2 + math.log(cov[0, 0])) / 2  # the commonest case, made quick
    doubted = np.zeros(len(innovation), bool)
    for left in range(min(len(innovation), _ROUNDS), -1, -1):
        information = np.linalg.inv(cov + np.diag(extra))
        score, diagonal = information @ innovation, information.diagonal()
        variance = np.maximum(1 / diagonal - extra, 1e-6 * extra)
        sigmas = np.maximum(lean * score, -score) / (diagonal * np.sqrt(variance))
        # One row at a time, since a wild row makes its neighbours miss too.
        worst = (sigmas * ~doubted).argmax()
        if not left or sigmas[worst] < gate.robust_sigmas or doubted[worst]:
            break
        doubted[worst] = True
        extra = doubted * extra_variance(sigmas, variance, gate.robust_sigmas, gate.gate_sigmas)
    price = gate.robust_sigmas**2 * (extra / (extra + variance)).sum()
    return sigmas, extra, float(innovation @ score - np.linalg.slogdet(information)[1] + price) / 2
