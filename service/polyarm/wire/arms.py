"""The arms of an offer."""

from typing import Annotated, Any, NotRequired

from pydantic import (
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
    NamedFeatures,
    PlainId,
    Vector,
    json_kind,
)

_IN_ORDER = Field(union_mode="left_to_right")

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


def _arm_kind(value: object) -> str:
    return "<text>" if type(value) is int else json_kind(value)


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
    list[
        Annotated[
            Annotated[Arm, Tag("<object>")] | Annotated[ArmId, Tag("<text>")],
            Discriminator(
                _arm_kind,
                custom_error_type="arm",
                custom_error_message='must be an id, or {"id": ..., "features": ...}',
            ),
        ]
    ],
    _HOW_MANY,
    WrapValidator(_plain_first),
]


def split_arms(arms: list[Any]) -> tuple[list[str], list[Any]]:
    """The ids, and each arm's features or None."""
    ids = [arm if type(arm) is str else arm["id"] for arm in arms]
    return ids, [None if type(arm) is str else arm.get("features") for arm in arms]
