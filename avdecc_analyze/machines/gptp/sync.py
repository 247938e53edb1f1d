"""Sync and Follow_Up: the grandmaster's time on a link."""

from avdecc_analyze.engine.bus import Event, Needs


class Synchronized(Event):
    """A Sync whose time is known, from itself or from its Follow_Up. The frame is the Sync."""

    needs = Needs.STREAMS

    time: int  # of the Sync on the bus's clock; `frame.time` is the capture's
    grandmaster_time: int  # in ns, when the Sync left its port: the origin timestamp and the corrections
    domain: int
    grandmaster: int | None  # that the port announces
    time_base: int  # gmTimeBaseIndicator, which a grandmaster changes when its time jumps
