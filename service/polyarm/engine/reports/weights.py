"""What a model has learned: its weights and its set."""

import sys

import orjson

from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import parse_settings
from polyarm.engine.paging import decode_cursor, encode_cursor
from polyarm.errors import Conflict, Invalid, no_such_model
from polyarm.geometry.program import Program
from polyarm.geometry.projection import project
from polyarm.store import models
from polyarm.wire.answers import Constraints, Page, Projection, Weight


def weights(
    core: Core, name: str, limit: int, cursor: str | None, by_importance: bool
) -> Page[Weight]:
    (start,) = decode_cursor(cursor, int) if cursor else (0,)
    page = slice(start, start + limit + 1)
    wanted = (0, sys.maxsize) if by_importance else (page.start, page.stop)
    # The slow part runs after the model has been let go, so that it holds up no request.
    found = list(core.look(name, lambda live: live.learner.policy.weights(*wanted)))
    if by_importance:
        found = sorted(found, key=lambda w: -abs(w.estimate) * w.spread)[page]
    items = [
        Weight(name=n, estimate=value, low=low, high=high, importance=abs(value) * spread)
        for n, value, low, high, spread in found
    ]
    following = encode_cursor(start + limit) if len(items) > limit else None
    return Page(items=items[:limit], next=following)


def constraints(core: Core, name: str) -> Constraints:
    found = core.database.run(lambda session: models.constraints(session, name))
    if found is None:
        raise no_such_model(name)
    settings, summary, rows = parse_settings(found[0]), orjson.loads(found[1]), sorted(found[2])
    if settings.policy != "sme_ofu" or settings.theta_bound is None:
        raise Conflict(
            "no_constraints",
            f"Only an sme_ofu model stores constraints, and {name!r} uses {settings.policy}. "
            "Read its weights instead.",
        )
    return Constraints(
        a=[a for a, _ in rows],
        b=[b for _, b in rows],
        theta_bound=settings.theta_bound,
        exact=summary["exact"],
        names=summary["names"],
    )


def projection(core: Core, name: str, x: str | None, y: str | None) -> Projection:
    shadow, names = core.look(
        name, lambda live: (live.learner.policy.shadow(), live.learner.policy.names())
    )
    if shadow is None:
        raise Conflict(
            "no_membership_set",
            f"The model {name!r} has no set to draw. sme_ofu always "
            "has one, and auto has one when the noise has hard edges.",
        )
    names = names[: shadow.origin.size]
    skip = names[0] == "bias" and len(names) > 2
    x, y = x or names[skip], y or names[min(skip + 1, len(names) - 1)]
    for axis, weight in (("x", x), ("y", y)):
        if weight not in names:
            raise Invalid("is not a weight of this set; leave it out to see which are.", f"/{axis}")
    picked = [names.index(x), names.index(y)]
    corners = project(Program(shadow.a, shadow.b, shadow.bound), shadow.axes[picked])
    return Projection(x=x, y=y, corners=(corners + shadow.origin[picked]).tolist(), names=names)
