"""What `auto` is doing and why, in words and figures."""

import numpy as np

from polyarm.features.standard import StandardFeatures
from polyarm.features.tokens import readable
from polyarm.numeric import Z95
from polyarm.policies.auto.belief import Belief
from polyarm.policies.auto.contrasts import contrasts
from polyarm.policies.auto.edges import MAX_RATIO, MAX_WEIGHTS, Edges
from polyarm.policies.auto.flexible.model import Flexible
from polyarm.policies.auto.levels.steps import ALL
from polyarm.policies.auto.linear.sums import EXCESS_EXCESS
from polyarm.policies.auto.tails import Tails
from polyarm.policies.auto.window import Window
from polyarm.policies.base import Diagnosis, Shadow, Weight


def weights(features: StandardFeatures, belief: Belief, start: int, stop: int) -> list[Weight]:
    means, variances, spreads = contrasts(features, belief)
    means[0] += belief.base
    reaches, gains = Z95 * belief.sigma * np.sqrt(variances), features.gains()
    columns = [*(gains * [means, means - reaches, means + reaches]), spreads / gains.clip(1e-300)]
    table = np.column_stack(columns)[start:stop].tolist()
    return [Weight(n, *row) for n, row in zip(features.names()[start:stop], table, strict=True)]


def uncertainty(features: StandardFeatures, belief: Belief, edges: Edges) -> float:
    if edges.active:
        widths = np.ptp(edges.set.extremes @ edges.axes.T, axis=0)
    else:
        own = belief.posterior.own_cov.diagonal(axis1=1, axis2=2).ravel()
        variances = np.abs(np.concatenate([belief.posterior.cov.diagonal(), own]))
        widths = 2 * Z95 * belief.sigma * np.sqrt(variances)
    return float(np.median(widths * features.gains()[: widths.size]))


def shadow(features: StandardFeatures, belief: Belief, edges: Edges) -> Shadow | None:
    if not edges.active:
        return None
    gains = features.gains()[: edges.origin.size]
    origin = gains * edges.origin
    origin[0] += belief.base
    return Shadow(edges.set.a, edges.set.b, edges.set.bound, origin, gains[:, None] * edges.axes)


def diagnose(
    belief: Belief,
    tails: Tails,
    edges: Edges,
    window: Window,
    count: int,
    restarts: int,
    last_restart: int,
) -> Diagnosis:
    groups = belief.changes.groups.tolist()
    shifts = groups.count(ALL)
    estimates: dict[str, float] = {
        "rewards_in_use": count,
        "changes": restarts,
        "shifts_in_all_arms": shifts,
        "changes_in_one_arm": len(groups) - shifts,
    }
    if belief.variance:
        estimates["noise_sd"] = belief.sigma
        estimates["outlier_share"] = np.count_nonzero(window.excesses) / max(window.size, 1)
    if belief.sums.totals[EXCESS_EXCESS]:
        estimates["trust_in_extremes"] = belief.kept
    if edges.ratio:
        estimates["bound_over_sd"] = edges.ratio
    if edges.active:
        estimates |= {"noise_bound": edges.bound, "trust_in_edges": edges.trust}
    reason = _reason(tails, edges)
    if belief.changes.level_moves:
        reason += " The level of the rewards has moved over time, which is allowed for."
    if restarts:
        reason += f" The world last changed near reward {last_restart}; older ones are unused."
    return Diagnosis("membership_set" if edges.active else "least_squares", reason, estimates)


def with_flexible(found: Diagnosis, features: StandardFeatures, flexible: Flexible) -> Diagnosis:
    sides = features.context_shapes, features.arm_shapes
    curves, products = [n for s in sides for n in s.curves], sum(len(s.products) for s in sides)
    if not (curves or products or flexible.has_weight):
        return found
    near, wide = flexible.shares
    uses = {
        f"a curve in {', '.join(map(readable, curves))}": len(curves),
        "products of features": products,
        f"the most similar past decisions, for {near:.0%} of each forecast": near,
        f"words, ids or embeddings, for {wide:.0%} of each forecast": wide,
    }
    reason = f"A straight line does not fit, so it uses {'; '.join(u for u in uses if uses[u])}."
    names = "curves", "products", "share_of_neighbours", "share_of_wide_features"
    estimates = found.estimates | dict(zip(names, uses.values(), strict=True))
    has_set = found.mode == "membership_set" and not flexible.has_weight
    return Diagnosis(found.mode if has_set else "flexible", f"{reason} {found.reason}", estimates)


def _reason(tails: Tails, edges: Edges) -> str:
    ratio = f"The smallest noise bound that fits is {edges.ratio:.2f} standard deviations"
    if edges.active:
        return f"{ratio}, so the noise has hard edges and the membership set learns faster."
    if tails.inflated:
        return "Many rewards share one value, as clicks do, so a membership set would not shrink."
    if edges.ratio > MAX_RATIO:
        return f"{ratio}. Hard edges need {MAX_RATIO:.2f} or less."
    if edges.ratio:
        return f"{ratio}, but too few rewards come near it for that to be a hard edge."
    return (
        "The noise has not been tested for hard edges. That takes at least six rewards for each "
        f"weight, at most {MAX_WEIGHTS} weights, and few outliers."
    )
