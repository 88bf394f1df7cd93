"""Learns the window again, with prior variances and outlier weights that suit it.

Each kind of weight gets the prior variance that the data support (MacKay's evidence updates,
1992), pulled towards a default. So a context that does not matter stops costing exploration, and
a strong signal is not shrunk.
"""

import math

import numpy as np

from polyarm.features.standard import Rows
from polyarm.numeric import Floats, Ints
from polyarm.policies.auto import kalman
from polyarm.policies.auto.noise import Noise
from polyarm.policies.auto.posterior import ARM, BIAS, FLAT, Posterior, kinds

_SIGNAL = np.array([0.0, 0.5, 1.5, 0.5, 0.5, 0.5])
"""The share of a reward's variance expected from each kind of weight, over the noise's."""

_PRIOR_WEIGHTS = 1.0
_FLOOR = 0.003
_SMALL_MODEL = 2500


def is_small(posterior: Posterior) -> bool:
    width = posterior.own_prior.size
    return (posterior.mean.size + width) ** 2 <= _SMALL_MODEL


def refit(
    posterior: Posterior,
    noise: Noise,
    pairs: Ints,
    rows: Rows,
    rewards: Floats,
    weights: Floats,
    try_origin: bool,
) -> tuple[bool, float]:
    """Rebuild `posterior` and `noise`, and rewrite `weights`.

    Return whether the bias was pinned, and the effective number of weights.
    With `try_origin`, a zero feature vector is taken to pay zero unless the rewards say otherwise.
    """
    noise.classify(rewards)
    noise.centre = float(np.sort(rewards)[rewards.size // 2])
    targets, defaults = noise.targets(rewards), _defaults(pairs, rows, posterior)
    if rewards.size <= 2:
        posterior.priors = defaults
    if noise.lumpy:
        weights[:] = 1.0
    passes = (3 if rewards.size < 64 else 2) if is_small(posterior) else 1
    # A constant feature is the caller's own bias. Pinning ours would count it as signal.
    constant = (rows.arms[:, 1:] == rows.arms[0, 1:]).all(axis=0) & (rows.arms[0, 1:] != 0)
    try_origin = try_origin and bool(constant.all() or not constant.any())
    pinned = False
    for step in range(passes):
        if noise.known and rewards.size > 2 and (step > 0 or passes == 1):
            _tune_priors(posterior, pairs, noise.sigma, defaults)
        slots, width = posterior.own_mean.shape
        posterior.clear(pairs, width, slots)
        surprises = kalman.replay(posterior.arrays, pairs, *rows, targets, weights.copy())
        noise.squares, noise.count = float(surprises[1:].sum()), rewards.size - 1.0
        if noise.outlier_scale:
            _weigh(posterior, noise, pairs, rows, targets, weights, surprises[1:])
        pinned = try_origin and _pin_origin(posterior, noise, pairs)
    shrunk = posterior.marginals()[1] / posterior.priors[posterior.all_kinds(pairs)]
    return pinned, max(float((1.0 - shrunk).sum()), 1.0)


def _defaults(pairs: Ints, rows: Rows, posterior: Posterior) -> Floats:
    """Spread each kind's share over the weights of that kind that a typical row uses."""
    squares = (rows.context**2).T @ rows.arms**2 / len(rows.slots)
    mass = np.bincount(kinds(pairs), squares[pairs[:, 0], pairs[:, 1]], minlength=6)
    mass[ARM:] = 1.0, squares[1:, 0].sum()
    defaults = _SIGNAL / np.maximum(mass, 1.0) * (posterior.priors > 0)
    defaults[BIAS] = FLAT
    return np.asarray(defaults)


def _tune_priors(posterior: Posterior, pairs: Ints, sigma: float, defaults: Floats) -> None:
    means, variances = posterior.marginals()
    kind = posterior.all_kinds(pairs)
    learned = np.bincount(kind, 1.0 - variances / posterior.priors[kind], minlength=6)
    squares = np.bincount(kind, (means / sigma) ** 2, minlength=6)
    tuned = (squares + _PRIOR_WEIGHTS * defaults) / (np.maximum(learned, 0.0) + _PRIOR_WEIGHTS)
    posterior.priors = np.clip(tuned, _FLOOR * defaults, FLAT)
    posterior.priors[BIAS] = FLAT


def _weigh(
    posterior: Posterior,
    noise: Noise,
    pairs: Ints,
    rows: Rows,
    targets: Floats,
    weights: Floats,
    surprises: Floats,
) -> None:
    """Huber's σ, started from the median so that a few wild rewards cannot set it."""
    variance = float(np.sort(surprises)[surprises.size // 2]) / 0.455
    for _ in range(8):
        variance = float(np.minimum(surprises, kalman.HUBER**2 * variance).mean())
    if variance > 1e-200:
        noise.squares = variance * noise.count
        residuals = np.abs(targets - posterior.fitted(pairs, rows))
        limit = kalman.HUBER * math.sqrt(variance)
        weights[:] = limit / np.maximum(residuals, limit)


def _pin_origin(posterior: Posterior, noise: Noise, pairs: Ints) -> bool:
    bias, variance = posterior.mean[0] + noise.centre, posterior.cov[0, 0]
    if noise.known and bias**2 > 4 * (1 + 8 / (noise.count + 1)) * variance * noise.sigma**2:
        return False
    origin = np.eye(1, len(pairs))[0]
    _, surprise, _ = kalman.update(
        posterior.arrays, pairs, origin[:1], origin, -1, -noise.centre, 1e4, 0.0
    )
    noise.squares += surprise
    noise.count += 1
    return True
