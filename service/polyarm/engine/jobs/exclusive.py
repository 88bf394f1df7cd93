"""Long work on a model that keeps serving: learn on a copy, then swap it in at one stroke."""

import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import PAGE, digest_after
from polyarm.engine.models.learner import Learner
from polyarm.engine.models.update import learned_columns
from polyarm.engine.reports import decisions
from polyarm.errors import Conflict, NotFound, Unavailable
from polyarm.store import history, log, models, trimming
from polyarm.store.codec import encode_state
from polyarm.store.history import Step
from polyarm.store.models import Head
from polyarm.store.session import Session

_NEARLY_CAUGHT_UP = 16
_MAX_LAPS = 20

_PATIENCE_SECONDS = 2.0
"""For a job's lock, which upkeep takes for a moment to see whether its holder has died."""

_BREATH_SECONDS = 0.005
"""Between two turns at the model's lock, so that a reward that waits for it gets it."""


@dataclass(slots=True)
class Job:
    """`head` is the model as the job found it."""

    core: Core
    name: str
    head: Head

    def check(self, session: Session) -> Head:
        """The model now. Refuses if another job has taken over, or the server is stopping."""
        self.core.require_running()
        head, then = self.core.head(session, self.name), self.head
        if (head.key, head.job, head.generation) != (then.key, then.job, then.generation):
            raise interrupted()
        return head

    def swap_in(
        self, learner: Learner, reached: int, finish: Callable[[Session, Head], dict[str, Any]]
    ) -> None:
        """Teach `learner` the live rewards after position `reached`, then make it the model.

        Most of the catching up is done before the lock is taken. `finish` runs under the lock,
        and returns more columns to change.
        """
        digest = self.head.history

        def learn(steps: list[Step], between: Callable[[], None]) -> None:
            nonlocal digest, reached
            for step in steps:
                between()
                learner.replay([step])
            reached = steps[-1].position
            digest = digest_after(digest, (s for s in steps if s.position > self.head.position))

        for _ in range(_MAX_LAPS):
            head = self.core.database.run(self.check)
            if head.position - reached <= _NEARLY_CAUGHT_UP:
                break
            for steps in decisions.step_pages(self.core, head, reached):
                self.core.database.run(self.check)
                learn(steps, self.core.carry_on)
            reached = head.position

        def swap(session: Session) -> None:
            session.lock_model(self.name)
            head = self.check(session)
            while steps := history.steps(session, head.key, reached, head.position, PAGE):
                learn(steps, self.core.require_running)
            if digest != head.history:
                raise interrupted()  # the database went back in time
            state, summary = encode_state(learner.state()), learned_columns(learner)
            columns = {"position": head.position, **summary, **finish(session, head)}
            position, generation = columns["position"], head.generation + 1
            models.save_snapshot(session, head.key, generation, position, state)
            models.clear_constraints(session, head.key)
            if (rows := learner.policy.constraints()) is not None:
                models.add_constraints(session, head.key, rows.ids, rows.a, rows.b)
            models.change(
                session,
                head.key,
                generation=generation,
                snapshot_position=position,
                job=None,
                history=secrets.randbits(56),
                **columns,
            )

        self.core.database.run(swap)


def interrupted() -> Unavailable:
    return Unavailable("interrupted", "The work was cut short and nothing changed. Try again.")


@contextmanager
def exclusive(core: Core, name: str) -> Iterator[Job]:
    """At most one import or rebuild runs on a model. What a failed one staged is removed."""
    key = decisions.head_of(core, name).key
    with _job_lock(core, name, key):
        job = Job(core, name, _mark(core, name, key))
        _unstage(job)
        try:
            yield job
        finally:
            # Refused after a swap, which leaves nothing to do, and in an outage, which leaves it
            # to upkeep.
            with suppress(NotFound, Unavailable):
                _clear(job)


def clear_if_dead(core: Core, name: str, key: int) -> None:
    """Remove what a job staged, if its holder has died. A new job may take over at any point."""
    with core.database.job_lock(key) as mine:
        if not mine:
            return
        job = Job(core, name, _mark(core, name, key))
    with suppress(NotFound, Unavailable):
        _clear(job)


@contextmanager
def _job_lock(core: Core, name: str, key: int) -> Iterator[None]:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        with core.database.job_lock(key) as mine:
            if mine:
                yield
                return
        if time.monotonic() > deadline:
            raise Conflict(
                "model_busy", f"An import or rebuild of {name!r} is under way. Try again after it."
            )
        time.sleep(_PATIENCE_SECONDS / 40)


def _mark(core: Core, name: str, key: int) -> Head:
    token = secrets.randbits(62)

    def work(session: Session) -> Head:
        session.lock_model(name)
        head = core.head(session, name)
        if head.key != key:
            raise Unavailable("interrupted", f"The model {name!r} was replaced. Try again.")
        models.change(session, key, job=token)
        return head._replace(job=token)

    return core.database.run(work)


def _unstage(job: Job) -> None:
    def work(session: Session) -> int:
        if not log.any_staged(session, job.head):
            return 0
        session.lock_model(job.name)  # so that the rows are not those of a job that took over
        return trimming.delete_staged(session, job.check(session), PAGE)

    while job.core.database.run(work):
        time.sleep(_BREATH_SECONDS)


def _clear(job: Job) -> None:
    def unmark(session: Session) -> None:
        session.lock_model(job.name)
        models.change(session, job.check(session).key, job=None)

    job.core.database.run(job.check)
    _unstage(job)
    job.core.database.run(unmark)
