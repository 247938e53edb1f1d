"""Durations as people read them. Each is given in nanoseconds."""

_MILLISECOND, _SECOND, _MINUTE = 10**6, 10**9, 60 * 10**9


def duration(nanoseconds: float) -> str:
    """A wait or an interval, for a message."""
    if nanoseconds >= _SECOND:
        return f"{round(nanoseconds / _SECOND, 2):g} s"
    return f"{round(nanoseconds / _MILLISECOND, 1):g} ms"


def precisely(nanoseconds: float) -> str:
    """A latency, where a microsecond may matter."""
    return f"{nanoseconds / _MILLISECOND:.6g} ms" if nanoseconds < _SECOND else duration(nanoseconds)


def roughly(nanoseconds: float) -> str:
    """The length of a capture, which may be hours."""
    if nanoseconds < 2 * _MINUTE:
        return f"{round(nanoseconds / _SECOND, 3):.3g} s"
    hours, minutes = divmod(round(nanoseconds / _MINUTE), 60)
    return f"{hours} h {minutes} min" if hours else f"{nanoseconds / _MINUTE:.1f} min"
