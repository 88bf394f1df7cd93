"""What `auto` is doing and why, in words and figures."""

import numpy as np

from polyarm.policies.auto.edges import MAX_RATIO, MAX_WEIGHTS, Edges
from polyarm.policies.auto.noise import Noise
from polyarm.policies.auto.window import Window
from polyarm.policies.base import Diagnosis


def diagnose(
    noise: Noise, edges: Edges, window: Window, count: int, changes: int, last_change: int
) -> Diagnosis:
    estimates: dict[str, float] = {"rewards_in_use": count, "changes": changes}
    if noise.known:
        estimates["noise_sd"] = noise.sigma
        estimates["outlier_share"] = np.count_nonzero(window.weights < 1) / max(window.size, 1)
    if edges.ratio:
        estimates["bound_over_sd"] = edges.ratio
    if edges.active:
        estimates |= {"noise_bound": edges.bound, "trust_in_edges": edges.trust}
    reason = _reason(noise, edges)
    if changes:
        reason += f" The world last changed near reward {last_change}; older ones are unused."
    return Diagnosis("membership_set" if edges.active else "least_squares", reason, estimates)


def _reason(noise: Noise, edges: Edges) -> str:
    ratio = f"The smallest noise bound that fits is {edges.ratio:.2f} standard deviations"
    if edges.active:
        return f"{ratio}, so the noise has hard edges and the membership set learns faster."
    if noise.lumpy:
        return "Many rewards share one value, as clicks do, so a membership set would not shrink."
    if edges.ratio > MAX_RATIO:
        return f"{ratio}. Hard edges need {MAX_RATIO:.2f} or less."
    if edges.ratio:
        return f"{ratio}, but too few rewards come near it for that to be a hard edge."
    return (
        "The noise has not been tested for hard edges. That takes at least six rewards for each "
        f"weight, at most {MAX_WEIGHTS} weights, and few outliers."
    )
