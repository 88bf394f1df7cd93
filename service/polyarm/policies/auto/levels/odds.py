"""The odds of a jump, from its score and its precision, in units of σ."""

import math

import numpy as np

from polyarm.numeric import Floats, compiled

ODDS, PRIOR_ODDS, PRIOR_VARIANCE, _MEAN, _DOUBT = range(5)
"""What is weighed for every step: two log odds, and its prior variance, mean and variance."""


@compiled
def evidence(score: float, precision: float, prior: float, skew: float) -> float:
    """The log Bayes factor of a step, with Bernstein's allowance for a run of rare rewards."""
    spread = 1.0 + abs(score * skew) / (3 * precision + 3 / prior)
    widening = 1.0 + prior * precision / spread
    return 0.5 * (prior * (score / spread) ** 2 / widening - math.log(widening))


@compiled
def weigh(
    scores: Floats, precisions: Floats, priors: Floats, typical: Floats, skew: float
) -> Floats:
    """A group's last step covers all its rewards. What speaks for that one only says that the arm
    is unlike the others, and so is no evidence that it has changed."""
    table = np.empty((5, *scores.shape))
    for g in range(scores.shape[0]):
        unusual = max(evidence(scores[g, -1], precisions[g, -1], typical[g, -1], skew), 0.0)
        for k in range(scores.shape[1]):
            score, precision, variance = scores[g, k], precisions[g, k], typical[g, k]
            prior = np.log(priors[g, k] + 1e-300) - unusual
            odds = prior + evidence(score, precision, variance, skew)
            # A jump may be far larger than is typical, with the odds of a Cauchy tail.
            large = (score / precision) ** 2 - 1.0 / precision
            if large > variance:
                rare = prior + 0.5 * np.log(variance / large)
                its_odds = rare + evidence(score, precision, large, skew)
                if its_odds > odds:
                    odds, prior, variance = its_odds, rare, large
            after = 1.0 / (precision + 1.0 / variance)
            table[ODDS, g, k], table[PRIOR_ODDS, g, k] = odds, prior
            table[PRIOR_VARIANCE, g, k] = variance
            table[_MEAN, g, k], table[_DOUBT, g, k] = after * score, after
    return table


@compiled
def summarise(weighed: Floats, lead: Floats) -> Floats:
    """Each arm's possible jumps as one, with the same second and fourth moments."""
    unfitted = np.zeros((len(lead), 3))
    for a in range(len(lead)):
        whole = second = fourth = mean = 0.0
        for k in range(lead.shape[1]):
            odds = np.exp(min(weighed[ODDS, a, k], 30.0))
            shift = -lead[a, k] * weighed[_MEAN, a, k]
            square = shift * shift + lead[a, k] ** 2 * weighed[_DOUBT, a, k]
            whole += odds
            second += odds * square
            fourth += odds * square * square
            mean += odds * square * shift
        if fourth > 0:
            unfitted[a, 0] = second * second / fourth / (1.0 + whole)
            unfitted[a, 1] = mean / second
            unfitted[a, 2] = max(fourth / second - (mean / second) ** 2, 0.0)
    return unfitted
