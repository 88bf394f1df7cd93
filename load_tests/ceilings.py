"""The same FastAPI and uvicorn with nothing to do but validate the body."""

import sys

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Arm(BaseModel):
    id: str
    features: list[float]


class Request(BaseModel):
    model: str
    arms: list[Arm]


class ContextRequest(BaseModel):
    model: str
    context: dict[str, str | float]


class NamedRequest(ContextRequest):
    arms: list[str]


@app.get("/readyz")
async def ready() -> dict[str, str]:
    return {}


@app.post("/validate")
async def validate(request: Request) -> dict[str, str]:
    return {"arm": request.arms[0].id}


@app.post("/validate-named")
async def validate_named(request: NamedRequest) -> dict[str, str]:
    return {"arm": request.arms[0]}


@app.post("/validate-context")
async def validate_context(request: ContextRequest) -> dict[str, str]:
    return {"arm": request.model}


if __name__ == "__main__":
    uvicorn.run(app, port=int(sys.argv[-1]), access_log=False)
