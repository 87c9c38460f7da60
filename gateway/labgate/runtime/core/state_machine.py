"""State machines that can take only the transitions of a given table."""

from collections import deque
from dataclasses import dataclass, replace

from labgate.runtime.core.observable import Backlog, Live
from labgate.runtime.core.state_tables import Table


@dataclass(frozen=True)
class Transition:
    source: str
    target: str


@dataclass(frozen=True)
class State:
    name: str | None
    """None for a sub-machine that is not active."""
    known: bool = True
    is_supported: bool = True
    """False if the instrument lacks what the machine stands for."""


class StateMachine:
    def __init__(self, table: Table, initial: State) -> None:
        self._table = table
        self.state = Live(initial)
        self.moved: Backlog[Transition] = Backlog()

    @property
    def name(self) -> str | None:
        return self.state.value.name

    def go(self, target: str) -> None:
        """Takes the shortest way that the table allows, through each state on it."""
        for step in self._route(target):
            source = str(self.name)
            self.state.set(replace(self.state.value, name=step))
            self.moved.emit(Transition(source, step))

    def follow(self, name: str) -> None:
        """For a state that was observed. Where the table has no step to it, none is made up."""
        if self.state.value.known and (self.name, name) in self._table:
            self.go(name)
        else:
            self.enter(name)

    def enter(self, name: str | None) -> None:
        """Activates or deactivates a sub-machine, which is no transition."""
        self.state.update(replace(self.state.value, name=name))

    def trust(self, known: bool) -> None:
        self.state.update(replace(self.state.value, known=known))

    def support(self, is_supported: bool) -> None:
        if is_supported != self.state.value.is_supported:
            self.state.set(State(None, known=False, is_supported=is_supported))

    def _route(self, target: str) -> list[str]:
        routes: deque[tuple[str | None, list[str]]] = deque([(self.name, [])])
        while routes:
            here, route = routes.popleft()
            if here == target:
                return route
            routes += [(to, [*route, to]) for source, to in sorted(self._table) if source == here and to not in route]
        raise ValueError(f"no transition leads from {self.name} to {target}")
