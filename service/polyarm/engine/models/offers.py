"""Checks a caller's arms against a model's settings."""

from typing import Any

import numpy as np

from polyarm.errors import Invalid
from polyarm.offer import Features, Offer
from polyarm.wire.arms import split_arms
from polyarm.wire.settings import ModelSettings

_PLACE = ("id", "score", "estimate", "probability")


def make_offer(
    arms: list[str], features: list[Any], context: Features | None, dimension: int | None
) -> Offer:
    """An arm with no features has none that are named, or all of them zero."""
    if len(set(arms)) < len(arms):
        first: dict[str, int] = {}
        index = next(i for i, arm in enumerate(arms) if first.setdefault(arm, i) != i)
        raise Invalid(
            f"the id {arms[index]!r} is used twice; give each arm its own.", f"/arms/{index}"
        )
    if dimension is None:
        for index, item in enumerate(features):
            if type(item) is list:
                raise Invalid(
                    "this model has named features, so send an object. For lists of numbers, "
                    "create a model with a dimension.",
                    f"/arms/{index}/features",
                )
        return Offer(arms, None, context or {}, [item or {} for item in features])

    if context:
        raise Invalid(
            "a model with a dimension takes no context. Put it into each arm's features, or "
            "create a model with no dimension.",
            "/context",
        )
    flat: list[float] = []
    for index, item in enumerate(features):
        if item is None:
            item = [0.0] * dimension
        elif type(item) is not list or len(item) != dimension:
            given = len(item) if type(item) is list else "an object"
            raise Invalid(
                f"this model's dimension is {dimension}, so send a list of {dimension} numbers, "
                f"not {given}.",
                f"/arms/{index}/features",
            )
        flat += item
    return Offer(arms, np.array(flat, np.float64).reshape(len(arms), dimension))


def check_stored_arms(settings: ModelSettings) -> None:
    if settings.arms:
        make_offer(*split_arms(settings.arms), None, settings.dimension)


def features_of(offer: Offer) -> list[Any]:
    """Each arm's features as the caller sent them."""
    return list(offer.features if offer.vectors is None else offer.vectors.tolist())


def describe_ranking(ranking: list[Any]) -> list[dict[str, Any]]:
    """The log keeps each place as a list. Those of release 0.1.0 end after the score."""
    return [dict(zip(_PLACE, place, strict=False)) for place in ranking]
