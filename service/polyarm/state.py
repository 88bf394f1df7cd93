"""Learned state as plain data: JSON values and arrays, never pickles."""

from typing import Any, ClassVar

State = dict[str, Any]


class Stateful:
    """An object whose whole behaviour is fixed by its constructor and the attributes in `saved`.

    Those names are part of the stored format. `restore` leaves an attribute at its constructor's
    value when the state lacks it, so a later version may add attributes without a migration.
    `formerly` pairs a name with the one that it was once stored under.
    """

    saved: ClassVar[tuple[str, ...]] = ()
    formerly: ClassVar[tuple[tuple[str, str], ...]] = ()

    def state(self) -> State:
        values = ((name, getattr(self, name)) for name in self.saved)
        return {name: v.state() if isinstance(v, Stateful) else v for name, v in values}

    def restore(self, state: State) -> None:
        state = {name: state[old] for name, old in self.formerly if old in state} | state
        for name in self.saved:
            if name not in state:
                continue
            current = getattr(self, name)
            if isinstance(current, Stateful):
                current.restore(state[name])
            else:
                setattr(self, name, state[name])
