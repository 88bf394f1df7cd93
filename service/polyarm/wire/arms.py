"""The arms of an offer."""

from typing import Annotated, Any, NotRequired

import orjson
from pydantic import (
    AfterValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    with_config,
)
from typing_extensions import TypedDict

from polyarm.wire.fields import (
    MAX_ARMS,
    ArmId,
    FieldError,
    NamedFeatures,
    PlainId,
    Vector,
    check_number,
    json_kind,
)

_IN_ORDER = Field(union_mode="left_to_right")
_MAX_VALUE_NESTING = 32

ArmFeatures = Annotated[
    Annotated[Vector, Tag("<list>")]
    | Annotated[NamedFeatures, Tag("<object>")]
    | Annotated[None, Tag("<null>")],
    Discriminator(
        json_kind,
        custom_error_type="features",
        custom_error_message="must be an object of named features or a list of numbers",
    ),
]


@with_config(ConfigDict(extra="forbid"))
class Arm(TypedDict):
    id: ArmId
    features: NotRequired[ArmFeatures]


def _check_value(value: Any, path: tuple[str | int, ...] = ()) -> Any:
    """Refuses what would not come back from JSON as it was sent, such as NaN."""
    try:
        if len(path) > _MAX_VALUE_NESTING:
            raise ValueError(f"a value may be nested at most {_MAX_VALUE_NESTING} deep")
        if isinstance(value, int | float):
            check_number(value)
    except ValueError as error:
        raise FieldError(str(error), *path) from None
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _check_value(item, (*path, key))
    return value


@with_config(ConfigDict(extra="forbid"))
class StoredArm(Arm):
    """`value` is what OpenFeature answers with, in place of the id. Nothing is learned from it."""

    value: NotRequired[Annotated[Any, AfterValidator(_check_value)]]


def _arm_kind(value: object) -> str:
    return "<text>" if type(value) is int else json_kind(value)


_ID_OR_OBJECT = Discriminator(
    _arm_kind,
    custom_error_type="arm",
    custom_error_message='must be an id, or {"id": ..., "features": ...}',
)
_Id = Annotated[ArmId, Tag("<text>")]


@with_config(ConfigDict(extra="forbid"))
class _PlainArm(TypedDict):
    id: PlainId
    features: NotRequired[Annotated[Vector | NamedFeatures | None, _IN_ORDER]]


_HOW_MANY = Field(min_length=1, max_length=MAX_ARMS, fail_fast=True)
_PLAIN_ARMS: TypeAdapter[Any] = TypeAdapter(
    Annotated[list[Annotated[_PlainArm | PlainId, _IN_ORDER]], _HOW_MANY]
)


def _plain_first(value: object, read: ValidatorFunctionWrapHandler) -> Any:
    """Telling the branches apart gives clear errors, but calls Python three times an arm."""
    try:
        return _PLAIN_ARMS.validator.validate_python(value)
    except ValidationError:
        return read(value)


Arms = Annotated[
    list[Annotated[Annotated[Arm, Tag("<object>")] | _Id, _ID_OR_OBJECT]],
    _HOW_MANY,
    WrapValidator(_plain_first),
]
StoredArms = Annotated[
    list[Annotated[Annotated[StoredArm, Tag("<object>")] | _Id, _ID_OR_OBJECT]],
    _HOW_MANY,
    WrapValidator(_plain_first),
]


def split_arms(arms: list[Any]) -> tuple[list[str], list[Any]]:
    """The ids, and each arm's features or None."""
    ids = [arm if type(arm) is str else arm["id"] for arm in arms]
    return ids, [None if type(arm) is str else arm.get("features") for arm in arms]


def values_of(arms: list[Any] | None) -> dict[str, Any]:
    """The value of each stored arm that has one, by its id."""
    return {arm["id"]: arm["value"] for arm in arms or () if type(arm) is dict and "value" in arm}


def have_same_values(arms: list[Any] | None, others: list[Any] | None) -> bool:
    """To Python 1, 1.0 and true are equal. To a typed flag they are not."""
    ours, theirs = (orjson.dumps(values_of(a), option=orjson.OPT_SORT_KEYS) for a in (arms, others))
    return ours == theirs
