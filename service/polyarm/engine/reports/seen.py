"""A row of the log, as results see it."""

from polyarm.engine.models.outcomes import spread_of
from polyarm.engine.traffic import slots
from polyarm.metrics import Objective, Standing
from polyarm.results.sums import Seen
from polyarm.store.codec import decode_chances, decode_offer
from polyarm.store.log import DecisionRow, Entry
from polyarm.store.tables import Window


def counts_in_results(entry: Entry) -> bool:
    """One that is deferred, or that expired while it was, may never have been shown."""
    decision = entry.decision
    return decision.is_marked if decision.serial else decision.state != Window.DEFERRED


def seen(decision: DecisionRow, later: int, value: float | None, delay: int | None) -> Seen:
    """As made so much `later`, with this total for its reward."""
    offer, count = decode_offer(decision.offer), decision.stands_for
    offered = tuple(offer.arms) if decision.all_arms else None
    chances = share = None
    baseline, cluster, is_later_slot = 0, decision.unit, False
    if decision.chances:
        logged = decode_chances(decision.chances)
        chances, share, baseline = logged.overall, logged.holdout, logged.baseline
        if logged.is_bounded and offered:
            places = [k for k, chance in enumerate(chances) if chance or offered[k] == decision.arm]
            offered, chances = tuple(offered[k] for k in places), [chances[k] for k in places]
            baseline = places.index(baseline) if baseline in places else -1
    if decision.slot is not None and (page := list(slots.page_of(decision).values())):
        cluster, is_later_slot = cluster or page[0], decision.id != page[0]
    return Seen(
        decision.created_at + later,
        decision.arm,
        offered,
        offer.context,
        decision.probability,
        None if value is None else value / count,
        delay,
        chances,
        bool(decision.holdout),
        share,
        baseline,
        cluster,
        is_later_slot,
        decision.serial or 0,
        decision.batch > 0,
        decision.epsilon is None,
        count,
        0.0 if value is None or count == 1 else spread_of(decision, value / count),
    )


def paid(
    row: Seen, decision: DecisionRow, standing: Standing, objective: Objective, delay: int | None
) -> Seen:
    """With the objective's value, once a metric of it has come. `delay` is the first report's."""
    names = objective.weights.keys() & standing.metrics.keys()
    if not names or (total := objective.value(standing.metrics)) is None:
        return row
    changed_after = None
    if delay is not None:
        firsts, lasts = zip(*(standing.lags.get(name, (0, 0)) for name in names), strict=True)
        came = max(firsts) if objective.default is None else min(firsts)
        changed_after = delay + max(lasts) if max(lasts) > came else None
        delay += came
    mean = total / decision.stands_for
    spread = spread_of(decision, mean, objective.is_plain)
    return row._replace(reward=mean, delay=delay, spread=spread, changed_after=changed_after)
