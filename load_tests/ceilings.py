"""The same FastAPI and uvicorn with less to do: validate only, or Vowpal Wabbit in memory."""

import sys

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel

from load_tests.baselines import VowpalWabbit

app = FastAPI()
learner = VowpalWabbit("--squarecb", seed=0)


class Arm(BaseModel):
    id: str
    features: list[float]


class Request(BaseModel):
    model: str
    arms: list[Arm]


@app.get("/readyz")
async def ready() -> dict[str, str]:
    return {}


@app.post("/validate")
async def validate(request: Request) -> dict[str, str]:
    return {"arm": request.arms[0].id}


@app.post("/vw")
async def choose(request: Request) -> dict[str, str]:
    chosen, _ = learner.choose_lines([], learner.lines([arm.features for arm in request.arms]))
    return {"arm": request.arms[chosen].id}


if __name__ == "__main__":
    uvicorn.run(app, port=int(sys.argv[-1]), access_log=False)
