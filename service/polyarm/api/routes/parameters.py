"""Path and query parameters that several routes share."""

from typing import Annotated

from fastapi import Path, Query
from pydantic import BaseModel, ConfigDict, Field

from polyarm.wire.fields import DecisionText, ModelId

ModelPath = Annotated[ModelId, Path(examples=["banner"])]
DecisionPath = Annotated[DecisionText, Path(examples=["view-81"])]


class Options(BaseModel):
    """A query string. An unknown name is refused, so that a typo is not ignored."""

    model_config = ConfigDict(extra="forbid")


class Paging(Options):
    limit: int = Field(100, ge=1, le=1000)
    cursor: str | None = Field(None, max_length=2000, description="The last page's `next`.")


PagingQuery = Annotated[Paging, Query()]
