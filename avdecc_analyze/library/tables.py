"""Records as pandas DataFrames. Every dtype is stated, since one missing value would turn integers into floats."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Generic, TypeVar

if TYPE_CHECKING:
    from pandas import DataFrame

T = TypeVar("T")
TIME = "datetime64[ns, UTC]"


def to_dataframe(records: Iterable[object], dtypes: Mapping[str, str]) -> "DataFrame":
    """A column for each attribute that `dtypes` names."""
    import pandas

    columns: dict[str, list[object]] = {name: [] for name in dtypes}
    for record in records:
        for name, values in columns.items():
            value = getattr(record, name)
            values.append(str(value) if isinstance(value, str) else value)  # an enum member becomes its text
    return pandas.DataFrame({name: pandas.Series(values, dtype=dtypes[name]) for name, values in columns.items()})


class Records(Generic[T]):
    """An iterator that reads the capture as it goes."""

    def __init__(self, records: Iterator[T], dtypes: Mapping[str, str], warnings: list[str]) -> None:
        self._records = records
        self._dtypes = dtypes
        self.warnings = warnings  # what has kept the reading from being whole so far, a line each

    def __iter__(self) -> "Records[T]":
        return self

    def __next__(self) -> T:
        return next(self._records)

    def to_dataframe(self) -> "DataFrame":
        """A row for each record that has not been taken yet."""
        return to_dataframe(self, self._dtypes)
