"""Reads the state that release 0.1.0 stored.

That was a posterior with no sums. A posterior less its prior is the sums, so they are recovered
exactly, and all of its past becomes one bucket of time.
"""

import numpy as np

from polyarm.features.standard import StandardFeatures
from polyarm.numeric import Floats
from polyarm.policies.auto.belief import Belief
from polyarm.policies.auto.linear.priors import CONTEXT, FEATURE
from polyarm.policies.auto.linear.sums import CORE, CORE_CORE, FREEDOM, WEIGHT, Sums
from polyarm.policies.auto.tails import Tails
from polyarm.state import State

_WEIGHT, _TIME, _NEW_FACTS = 1, 3, 5


def is_old(state: State) -> bool:
    return "belief" not in state


def convert(old: State, dimension: int | None) -> State:
    """A window that is whole should then be learned again, since it knows more than the sums."""
    features = StandardFeatures(dimension)
    features.restore(old["features"])
    noise, table = old["noise"], old["window"]["table"]
    table = np.insert(table, [_NEW_FACTS] * 2, [0.0, 1.0], axis=1)  # no excess, and a count of 1
    table[:, _WEIGHT] = 1.0
    return {
        "features": old["features"],
        "belief": _belief(old, features, table).state(),
        "tails": {name: noise[name] for name in ("squares", "count", "lumpy")},
        "window": old["window"] | {"table": table},
        "edges": old["edges"],
        "learned": old["learned"],
        "count": old["count"],
        "in_use": old["count"],
        "next_refit": old["next_review"],
        "restarts": old["changes"],
        "last_restart": old["last_change"],
    }


def _belief(old: State, features: StandardFeatures, window: Floats) -> Belief:
    belief, posterior, noise = Belief(features, Tails()), old["posterior"], old["noise"]
    belief.priors.by_kind, belief.priors.by_family = np.maximum(posterior["priors"], 1e-9), {}
    belief.priors.index(features)
    errors = old["arm_noise"]["table"]
    belief.arm_noise.table = np.column_stack([errors, errors[:, 1]])
    belief.centre, belief.freedom = noise["centre"], old["freedom"]
    if not len(window) or old["window"]["whole"]:
        return belief
    belief.variance = noise["squares"] / max(noise["count"], 1.0)
    belief.lowest, belief.highest = float(window[:, 0].min()), float(window[:, 0].max())
    belief.sums = _sums(posterior, features, noise["squares"])
    belief.timeline.begin_with(belief.sums, float(window[:, _TIME].max()))
    return belief


def _sums(posterior: State, features: StandardFeatures, unexplained: float) -> Sums:
    sums, link, pairs = Sums(*features.shape), posterior["link"], features.pairs
    own, shared = np.linalg.inv(posterior["own_cov"]), np.linalg.inv(posterior["cov"])
    kinds = (pairs[:, 0] > 0) * CONTEXT + (pairs[:, 1] > 0) * FEATURE
    sums.cross = own @ link
    sums.own_moments[0] = (own @ posterior["own_mean"][:, :, None])[:, :, 0]
    reduced, flat = shared @ posterior["mean"], link.reshape(-1, len(pairs))
    sums.shared_moments[0] = reduced + sums.own_moments[0].ravel() @ flat
    sums.shared = shared - np.diag(1 / posterior["priors"][kinds])
    sums.shared += sums.cross.reshape(flat.shape).T @ flat
    if len(own):
        sums.own = own - np.diag(1 / posterior["own_prior"])
    explained = posterior["mean"] @ reduced + np.vdot(posterior["own_mean"], sums.own_moments[0])
    sums.totals[[WEIGHT, FREEDOM]], sums.totals[CORE] = sums.shared[0, 0], sums.shared_moments[0, 0]
    sums.totals[CORE_CORE] = unexplained + explained
    return sums
