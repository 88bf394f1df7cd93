"""Request bodies and options."""

import codecs
from typing import Annotated, Any, Literal, NotRequired

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    with_config,
)
from typing_extensions import TypedDict

from polyarm.wire.fields import (
    MAX_ARMS,
    MAX_BATCH,
    ArmId,
    DecisionId,
    ModelId,
    NamedFeatures,
    PlainId,
    Reward,
    Vector,
    json_kind,
)
from polyarm.wire.settings import SettingsChange
from polyarm.wire.validation import refusal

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


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")


class SelectRequest(_Request):
    model: ModelId
    arms: Arms
    context: NamedFeatures | None = None
    decision_id: DecisionId | None = Field(
        None, description="Give one to make retries safe. The server makes one otherwise."
    )
    top_k: int = Field(1, strict=True, ge=1, le=MAX_ARMS, description="How many arms to rank.")


class RewardRequest(_Request):
    model: ModelId
    decision_id: DecisionId
    reward: Reward


def _or_its_refusal(value: object, read: ValidatorFunctionWrapHandler) -> Any:
    """An item of a batch fails alone, so its error takes its place."""
    try:
        return read(value)
    except ValidationError as error:
        return refusal(error)


class SelectBatch(_Request):
    requests: list[Annotated[SelectRequest, WrapValidator(_or_its_refusal)]] = Field(
        max_length=MAX_BATCH
    )


class RewardBatch(_Request):
    requests: list[Annotated[RewardRequest, WrapValidator(_or_its_refusal)]] = Field(
        max_length=MAX_BATCH
    )


class EvaluateRequest(_Request):
    arms: Annotated[list[ArmId], Field(min_length=1, max_length=MAX_ARMS)] | None = Field(
        None,
        description="What was on offer in imported decisions that name only the chosen arm. "
        "The default is every arm chosen in them.",
    )
    candidates: list[SettingsChange] = Field(
        [], max_length=8, description="Other settings to replay, as changes to the model's own."
    )


class ImportOptions(_Request):
    """How to read a file. A plain one needs none of these."""

    arm: str | None = Field(None, description="The column that holds the chosen arm.")
    reward: str | None = Field(None, description="The column that holds the reward.")
    decision_id: str | None = Field(None, description="The column that holds a unique id.")
    probability: str | None = Field(None, description="The column with the chosen arm's chance.")
    created_at: str | None = Field(None, description="The column that holds the time.")
    count: str | None = Field(
        None,
        description="The column that says how many decisions a row stands for. The reward is then "
        "their total.",
    )
    dry_run: bool = Field(False, description="Read the whole file and show how, but store nothing.")
    drop: list[str] = Field([], description="Columns to leave out. '*' matches any text.")
    text: list[str] = Field([], description="Columns to read as categories, even if numeric.")
    encoding: str | None = Field(None, description="For example cp1251. Detected by default.")
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark.")
    date_order: Literal["dmy", "mdy"] | None = Field(None, description="For dates like 01/02/2026.")

    @field_validator("encoding")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name).decode(name)
            return codecs.lookup(name).name
        except (LookupError, ValueError):
            raise ValueError("is not a text encoding; try utf-8, cp1252 or cp1251") from None


def split_arms(arms: list[Any]) -> tuple[list[str], list[Any]]:
    """The ids, and each arm's features or None."""
    ids = [arm if type(arm) is str else arm["id"] for arm in arms]
    return ids, [None if type(arm) is str else arm.get("features") for arm in arms]
