"""A state machine as data. The same table drives the replay and draws the diagram in the docs."""

from enum import StrEnum
from typing import Generic, NamedTuple, TypeVar

State = TypeVar("State", bound=StrEnum)
Input = TypeVar("Input", bound=StrEnum)


class Row(NamedTuple, Generic[State, Input]):
    """One transition."""

    state: State
    input: Input
    target: State
    clause: str = ""


class Table(Generic[State, Input]):
    """Transitions, written as (states, input, target, clause). An input with no row leaves the state as it is."""

    def __init__(self, title: str, reference: str, *rows: tuple[State | tuple[State, ...], Input, State, str]) -> None:
        self.title = title
        self.reference = reference
        self.rows: list[Row[State, Input]] = [
            Row(state, input_, target, clause)
            for states, input_, target, clause in rows
            for state in (states if isinstance(states, tuple) else (states,))
        ]
        self._rows = {(row.state, row.input): row for row in self.rows}

    def row(self, state: State, input_: Input) -> Row[State, Input] | None:
        return self._rows.get((state, input_))

    def step(self, state: State, input_: Input) -> State:
        row = self._rows.get((state, input_))
        return row.target if row else state
