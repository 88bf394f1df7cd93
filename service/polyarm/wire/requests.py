"""Request bodies and options."""

import codecs
import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from polyarm.wire.arms import Arms
from polyarm.wire.fields import (
    MAX_ARMS,
    MAX_BATCH,
    MAX_METRICS,
    MAX_RANKED_IN_BULK,
    MAX_SLOTS,
    ArmId,
    DecisionId,
    FieldError,
    MetricName,
    ModelId,
    NamedFeatures,
    Reward,
    UnitId,
)
from polyarm.wire.settings import SettingsChange
from polyarm.wire.validation import refusal


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")


class SelectRequest(_Request):
    model: ModelId
    arms: Arms | None = Field(None, description="The default is the model's setting arms.")
    context: NamedFeatures | None = None
    decision_id: DecisionId | None = Field(
        None, description="Give one to make retries safe. The server makes one otherwise."
    )
    top_k: int = Field(1, strict=True, ge=1, le=MAX_ARMS, description="How many arms to rank.")
    unit: UnitId | None = Field(
        None, description="A user or a session, which keeps its decision for the reward window."
    )
    slots: Annotated[list[ArmId], Field(min_length=1, max_length=MAX_SLOTS)] | None = Field(
        None, description="Places to fill in order, each with another arm."
    )


class RewardRequest(_Request):
    model: ModelId
    decision_id: DecisionId | None = None
    reward: Reward | None = Field(None, description="The metric called reward.")
    unit: UnitId | None = Field(None, description="In place of decision_id: its latest decision.")
    slot: ArmId | None = Field(None, description="Which slot of that decision's page earned it.")
    metrics: Annotated[dict[MetricName, Reward], Field(max_length=MAX_METRICS + 1)] | None = Field(
        None, description="Names and numbers, beside reward or in its place."
    )
    event_id: UnitId | None = Field(None, description="Names this report, so that it counts once.")

    @model_validator(mode="after")
    def _names_one_decision(self) -> Self:
        if self.decision_id is None and self.unit is None:
            raise FieldError("is required, unless unit is given", "decision_id")
        if self.decision_id is not None and self.unit is not None:
            raise FieldError("takes the place of decision_id, so send only one of them", "unit")
        if self.reward is None and not self.metrics:
            raise FieldError("is required, unless there are metrics", "reward")
        if self.reward is not None and "reward" in (self.metrics or ()):
            raise FieldError("has reward, which is given beside it too; send it once", "metrics")
        return self


def _or_its_refusal(value: object, read: ValidatorFunctionWrapHandler) -> Any:
    """An item of a batch fails alone, so its error takes its place."""
    try:
        return read(value)
    except ValidationError as error:
        return refusal(error)


def _ranks_few(body: SelectRequest) -> SelectRequest:
    """A batch's answer is held whole, and a place in a ranking takes far more than an id."""
    if min(body.top_k, len(body.arms) if body.arms else MAX_ARMS) > MAX_RANKED_IN_BULK:
        cause = f"may be at most {MAX_RANKED_IN_BULK} in a batch; send this request by itself"
        raise FieldError(cause, "top_k")
    return body


class SelectBatch(_Request):
    requests: list[
        Annotated[SelectRequest, AfterValidator(_ranks_few), WrapValidator(_or_its_refusal)]
    ] = Field(max_length=MAX_BATCH)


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
    metric: MetricName | None = Field(None, description="Judge by this, not by the objective.")


class ImportOptions(_Request):
    """How to read a file. A plain one needs none of these."""

    arm: str | None = Field(None, description="The column that holds the chosen arm.")
    reward: str | None = Field(None, description="The column that holds the reward.")
    decision_id: str | None = Field(None, description="The column that holds a unique id.")
    probability: str | None = Field(
        None, description="The column with the chosen arm's chance, or one number for every row."
    )
    created_at: str | None = Field(None, description="The column that holds the time.")
    count: str | None = Field(
        None,
        description="The column that says how many decisions a row stands for. The reward is then "
        "their total.",
    )
    squares: str | None = Field(
        None, description="With count: the column with the sum of the squared rewards."
    )
    unit: str | None = Field(None, description="The column that holds the user or the session.")
    holdout: str | None = Field(None, description="The column that says if a row was held out.")
    metric: list[ArmId] = Field(
        [], max_length=16, description="Columns that are metrics, under the names given here."
    )
    dry_run: bool = Field(False, description="Read the whole file and show how, but store nothing.")
    drop: list[str] = Field([], description="Columns to leave out. '*' matches any text.")
    text: list[str] = Field([], description="Columns to read as categories, even if numeric.")
    context_case: Literal["lower", "keep"] | None = Field(
        None, description="Whether the column DEVICE_TYPE is the context's device_type."
    )
    rename: list[str] = Field([], description="COLUMN=NAME: a column's name in the context.")
    sheet: list[str] = Field([], description="The sheets of a workbook. '*' matches any text.")
    encoding: str | None = Field(None, description="For example cp1251. Detected by default.")
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark.")
    date_order: Literal["dmy", "mdy"] | None = Field(None, description="For dates like 01/02/2026.")

    @property
    def fixed_probability(self) -> float | None:
        is_number = re.fullmatch(r"[-+]?\d*\.?\d+(e-?\d+)?", self.probability or "")
        return float(is_number[0]) if is_number else None

    @property
    def columns(self) -> dict[str, str]:
        """Each field that an option names a column for."""
        fields = "arm", "reward", "decision_id", "created_at", "count", "squares", "unit", "holdout"
        named = (*fields, *["probability"] * (self.fixed_probability is None))
        return {field: column for field in named if (column := getattr(self, field))}

    @property
    def renamed(self) -> dict[str, str]:
        pairs = (pair.rpartition("=") for pair in self.rename)
        return {column.strip(): name.strip() for column, _, name in pairs}

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if not all(column and name for column, name in self.renamed.items()):
            raise FieldError("must be COLUMN=NAME, such as DEVICETYPE=deviceType", "rename")
        if self.squares and not self.count:
            raise FieldError(
                "is for rows that stand for many decisions, so give count too", "squares"
            )
        if (fixed := self.fixed_probability) is not None and not 0 < fixed <= 1:
            raise FieldError("as a number, must be above 0 and at most 1", "probability")
        return self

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
