"""Fields of many records at once. This imports numpy, so it is itself imported only where there is audio."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def column(rows: NDArray[np.uint8], at: int, kind: str) -> NDArray[Any]:
    """The same bytes of each row, as a view."""
    return rows[:, at : at + np.dtype(kind).itemsize].view(kind)[:, 0]


def integers(rows: NDArray[np.uint8], kind: str, *offsets: int) -> list[NDArray[np.int64]]:
    """The integer at each of these offsets in each row."""
    return [column(rows, at, kind).astype(np.int64) for at in offsets]


def bytes_at(data: bytes, at: NDArray[np.int64], width: int) -> NDArray[np.uint8]:
    """A row for each offset, with zeros past the end of the data. A wide row takes no longer than a narrow one."""
    last = len(data) - width
    if last < 0:
        return bytes_at(bytes(data).ljust(width, b"\0"), at, width)
    windows = np.ndarray((last + 1,), f"V{width}", data, strides=(1,))
    rows = windows[np.minimum(at, last)].view(np.uint8).reshape(-1, width)
    for row in (at > last).nonzero()[0].tolist():
        rows[row] = np.frombuffer(bytes(data[at[row] :]).ljust(width, b"\0"), np.uint8)
    return rows
