"""DSJSON, the log that Azure Personalizer and Vowpal Wabbit's decision service write.

An event has its context in `c`, and the arms in `c._multi`. `_labelIndex` is the chosen arm's place
from 0, and `_label_Action` and `a` count from 1. Names that begin with `_` are not features,
except `_text`.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from polyarm.logfiles.cells import whole
from polyarm.logfiles.decoding import bad_line
from polyarm.logfiles.documents import Objects
from polyarm.logfiles.records import Row
from polyarm.logfiles.vowpal_arms import MINUS_COST, TEXT, gather, name_arms
from polyarm.wire.merging import merged

_MOST_NAMED = 20

ROLES = {
    "_labelIndex": "arm",
    "_label_cost": "minus the reward",
    "_label_probability": "probability",
    "EventId": "decision_id",
    "Timestamp": "created_at",
    "c": "context",
    "c._multi": "arms",
}


def recognises(first: dict[str, Any]) -> bool:
    """A file may begin with a reward whose event came in an earlier one."""
    context = first.get("c")
    is_event = isinstance(context, dict) and "_multi" in context
    return is_event or "_label_cost" in first or {"RewardValue", "EventId"} <= first.keys()


def rows(objects: Objects, notes: list[str]) -> Iterator[Row]:
    notes.append(f"Read as DSJSON. {MINUS_COST}")
    left_out: Counter[str] = Counter()
    skipped: set[str] = set()
    for line, event in objects:
        if "c" not in event and "RewardValue" in event:
            left_out["Rewards with no event"] += 1
        elif event.get("_skipLearn") is True:
            left_out["Events that were never activated (_skipLearn)"] += 1
        else:
            yield line, _decision(line, event, skipped), {}
    notes += [f"{what} were left out: {count}." for what, count in left_out.items()]
    if names := sorted(skipped - {"_multi", "_tag"}):
        notes.append(f"Names that begin with _ are not features: {', '.join(names)}.")


def _decision(line: int, event: dict[str, Any], skipped: set[str]) -> dict[str, Any]:
    context = event.get("c")
    if "_outcomes" in event:
        raise bad_line(line, "multi-slot events are not supported. Leave them out.")
    offered = context.get("_multi") if isinstance(context, dict) else None
    if not (
        context and offered and type(offered) is list and all(type(a) is dict for a in offered)
    ):
        raise bad_line(line, "a DSJSON event needs its actions, as objects in c._multi.")
    features = [_features(action, skipped, "i") for action in offered]
    arms = name_arms([_id(action) for action in offered], features)
    cost, chances = event.get("_label_cost"), event.get("p")
    if cost is not None and type(cost) not in (int, float):
        raise bad_line(line, "_label_cost must be a number, with no quotes.")
    first_chance = chances[0] if chances and type(chances) is list else None
    return {
        "arm": arms[_chosen(line, event, len(arms))]["id"],
        "arms": arms,
        "context": _features(context, skipped),
        "reward": None if cost is None else 0.0 - cost,
        "probability": event.get("_label_probability", first_chance),
        "decision_id": event.get("EventId"),
        "created_at": event.get("Timestamp"),
    }


def _chosen(line: int, event: dict[str, Any], count: int) -> int:
    ranked = event.get("a")
    first = ranked[0] if ranked and type(ranked) is list else None
    action = whole(event.get("_label_Action", first))
    index = whole(event.get("_labelIndex", action - 1 if type(action) is int else None))
    if type(index) is not int or not 0 <= index < count:
        raise bad_line(line, f"_labelIndex must name one of the {count} actions, counting from 0.")
    return index


def _id(action: dict[str, Any]) -> Any:
    """Personalizer keeps it in the namespace `i`, beside a constant, and again as the tag."""
    return action["i"]["id"] if _is_identity(action.get("i")) else action.get("_tag")


def _is_identity(space: Any) -> bool:
    return type(space) is dict and "id" in space and space.keys() <= {"id", "constant"}


def _features(
    example: dict[str, Any], skipped: set[str], identity: str | None = None
) -> dict[str, Any]:
    """A list of objects is merged as the rank route merges it, so that the names match."""
    found: list[tuple[str, str, Any]] = []
    for space, content in example.items():
        if not _is_feature(space, skipped) or (space == identity and _is_identity(content)):
            continue
        if type(content) is list and all(type(item) is dict for item in content):
            content = merged(content)
        if type(content) is dict:
            found += [(space, n, v) for n, v in content.items() if _is_feature(n, skipped)]
        else:
            found.append(("", space, content))
    return gather(found)


def _is_feature(name: str, skipped: set[str]) -> bool:
    if name == TEXT or not name.startswith("_"):
        return True
    if len(skipped) < _MOST_NAMED:
        skipped.add(name[:80])
    return False
