"""A row of the log, as results see it."""

from polyarm.engine.models.learner import spread_of
from polyarm.engine.traffic import slots
from polyarm.results.sums import Seen
from polyarm.store.codec import decode_chances, decode_offer
from polyarm.store.log import Entry
from polyarm.store.tables import Window


def counts_in_results(entry: Entry) -> bool:
    """One that is deferred, or that expired while it was, may never have been shown."""
    decision = entry.decision
    return decision.is_marked if decision.serial else decision.state != Window.DEFERRED


def seen(entry: Entry, upto: int, later: int = 0) -> Seen:
    """With its reward if that was learned by the position `upto`."""
    decision, reward, _ = entry
    offer, count = decode_offer(decision.offer), decision.stands_for
    value = delay = chances = share = None
    if reward and reward.position is not None and reward.position <= upto:
        value, delay = (reward.value or 0.0) / count, reward.delay
    baseline, cluster, is_later_slot = 0, decision.unit, False
    if decision.chances:
        chances, share, held, baseline = decode_chances(decision.chances)
        if held:
            chances = [(1 - held) * chance for chance in chances]
            chances[baseline] += held
    if decision.slot is not None and (page := list(slots.page_of(decision).values())):
        cluster, is_later_slot = cluster or page[0], decision.id != page[0]
    return Seen(
        decision.created_at + later,
        decision.arm,
        tuple(offer.arms) if decision.all_arms else None,
        offer.context,
        decision.probability,
        value,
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
        0.0 if value is None or count == 1 else spread_of(decision, value),
    )
