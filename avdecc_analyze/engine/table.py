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
    guard: str = ""


class Table(Generic[State, Input]):
    """Transitions, written as (states, input, target, clause), perhaps with a guard.

    An input with no row leaves the state as it is. A table that is not a `standard`'s models what an observer knows.
    """

    def __init__(
        self,
        title: str,
        reference: str,
        *rows: tuple[State | tuple[State, ...], Input, State, str]
        | tuple[State | tuple[State, ...], Input, State, str, str],
        standard: bool = False,
    ) -> None:
        self.title, self.reference, self.standard = title, reference, standard
        self.rows: list[Row[State, Input]] = [
            Row(state, *row[1:]) for row in rows for state in (row[0] if isinstance(row[0], tuple) else (row[0],))
        ]
        self._rows = {(row.state, row.input, row.guard): row for row in self.rows}

    def row(self, state: State, input_: Input, guard: str = "") -> Row[State, Input] | None:
        return self._rows.get((state, input_, guard))

    def step(self, state: State, input_: Input) -> State:
        row = self._rows.get((state, input_, ""))
        return row.target if row else state
