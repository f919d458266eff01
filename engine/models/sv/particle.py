"""A particle filter that learns a stochastic-volatility model's parameters in its state.

Sampling and importance resampling, as in Márquez and others (2006). Resampling alone would soon
leave one parameter value, so the parameters are then shrunk and jittered, which keeps their mean
and covariance (Liu and West 2001).
"""

import math
from dataclasses import dataclass

import numpy as np

from engine.basics import Floats, Ints, Progress

# A particle's parameters are the level, logit persistence, ln sigma, the gap and ln(ν − 2), for
# residuals of unit variance. Their priors are independent normals.
_PRIOR_MEANS = np.array([-0.3, 3.3, math.log(0.18), 0.0, math.log(10)])
_PRIOR_SPREADS = np.array([0.7, 1.0, 0.6, 0.15, 0.8])
_SHRINKAGE = 0.98


@dataclass(frozen=True)
class Posterior:
    parameters: Floats  # [level, persistence, sigma, gap, 1/ν; particle], equally weighted
    log_likelihood: float  # of the data, averaged over the prior


def prior_cloud(particles: int, regimes: bool, random: np.random.Generator) -> Floats:
    spreads = _PRIOR_SPREADS * [1, 1, 1, regimes, 1]
    return random.normal(_PRIOR_MEANS[:, None], spreads[:, None], (5, particles))


def particle_filter(
    squares: Floats,
    pushes: Floats,
    student: bool,
    cloud: Floats,
    random: np.random.Generator,
    progress: Progress,
) -> Posterior:
    """Filter squared residuals. The gap multiplies `pushes`."""
    count = cloud.shape[1]
    law = _Law(cloud, student)
    logs = law.level + law.sigma / np.sqrt(1 - law.persistence**2) * random.standard_normal(count)
    log_weights, log_likelihood = np.zeros(count), 0.0
    weights = np.ones(count)
    for day, (square, push) in enumerate(zip(squares, pushes, strict=True)):
        if day % 100 == 0:
            progress(day / len(squares))
        logs = law.level + law.persistence * (logs - law.level) + law.gap * push
        logs += law.sigma * random.standard_normal(count)
        log_weights += law.log_density(square, logs)
        top = log_weights.max()
        weights = np.exp(np.maximum(log_weights - top, -300))
        mean = weights.mean()
        log_likelihood += top + math.log(mean)
        log_weights -= top + math.log(mean)
        if (count * mean) ** 2 < count / 2 * (weights @ weights):
            chosen = _resampled(weights, random)
            logs, cloud = logs[chosen], _jittered(cloud[:, chosen], random)
            law, log_weights, weights = _Law(cloud, student), np.zeros(count), np.ones(count)
    parameters = np.array([law.level, law.persistence, law.sigma, law.gap, 1 / law.nu])
    return Posterior(parameters[:, _resampled(weights, random)], float(log_likelihood))


class _Law:
    """The particles' parameters on their own scales."""

    def __init__(self, cloud: Floats, student: bool) -> None:
        from scipy.special import gammaln

        self.student = student
        self.level, self.gap = cloud[0], cloud[3]
        self.persistence = 1 / (1 + np.exp(-np.minimum(cloud[1], 12)))
        self.sigma, self.nu = np.exp(np.minimum(cloud[2], 1)), 2 + np.exp(cloud[4])
        self.constant = -0.5 * math.log(2 * math.pi)
        if student:
            ratio = gammaln((self.nu + 1) / 2) - gammaln(self.nu / 2)
            self.constant = ratio - 0.5 * np.log(math.pi * (self.nu - 2))

    def log_density(self, square: float, logs: Floats) -> Floats:
        penalties = square * np.exp(-np.maximum(logs, -200))
        if self.student:
            penalties = (self.nu + 1) * np.log(1 + penalties / (self.nu - 2))
        densities: Floats = self.constant - 0.5 * (logs + penalties)
        return densities


def _resampled(weights: Floats, random: np.random.Generator) -> Ints:
    """Systematic resampling: the index of each new particle's parent."""
    reached = np.cumsum(weights)
    marks = (np.arange(len(weights)) + random.random()) * reached[-1] / len(weights)
    parents: Ints = np.searchsorted(reached[:-1], marks)
    return parents


def _jittered(cloud: Floats, random: np.random.Generator) -> Floats:
    centre = cloud.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(np.cov(cloud))
    # The symmetric root is unique, so rounding cannot turn the draws around.
    root = vectors * np.sqrt(np.maximum(values, 0) * (1 - _SHRINKAGE**2)) @ vectors.T
    jitter = root @ random.standard_normal(cloud.shape)
    moved: Floats = centre + _SHRINKAGE * (cloud - centre) + jitter
    return moved
