"""Runs the rules on the events, and keeps count of which were exercised."""

import sys
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from types import CodeType, FunctionType

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Event, Handler, Route
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.network import Network
from avdecc_analyze.rules.fault_log import FaultLog
from avdecc_analyze.rules.rule import Rule


class Crash(Struct):
    """A rule that raised: our fault, not a device's. The rule is not run again."""

    rule: Rule
    frame: int
    error: str


# A loop over the checks would call another function each time round, which CPython cannot specialise. So they are
# written out, with a call site for each. Compiling costs start-up time, so a long list becomes a chain of short ones.
_MOST_WRITTEN_OUT = 7
_HEAR = """
def hear(event):
    passed = exercised{0}
    if passed:
        met[event.entity] |= passed
    for handler in handlers:
        handler(event)
"""
_ONE_CHECK = """
    try:
        verdict = check_{0}(event, network)
    except Exception:
        retire(rule_{0}, event.frame, exception())
    else:
        if verdict is not None:
            if verdict is True:
                passed |= bit_{0}
            else:
                add(rule_{0}, event, verdict)
"""


@cache
def _hearing(checks: int) -> CodeType:
    """The code of a function that runs this many checks on an event. Its globals say which."""
    body = "".join(map(_ONE_CHECK.format, range(checks)))
    module = compile(_HEAR.format(body), "<judge>", "exec")
    return next(each for each in module.co_consts if isinstance(each, CodeType))


class RuleRunner:
    """Observes the bus. A rule runs on an entity unless its statements have ruled out the rule's editions."""

    def __init__(self, network: Network, rules: Iterable[Rule], ledger: FaultLog) -> None:
        self.rules = list(rules)
        self.crashes: list[Crash] = []
        self._network = network
        self._log = ledger
        self._bits = {rule: 1 << position for position, rule in enumerate(self.rules)}
        self._met = network.bus.on_record(int)  # the bits of the rules that each entity met
        self._of_kind: dict[type[Event], tuple[list[Rule], int]] = {}
        self._rules_in = lru_cache(64)(lambda met: frozenset(rule for rule, bit in self._bits.items() if met & bit))
        network.bus.observe(self)
        ledger.on_crash = self._retire

    def passed(self, entity: Entity) -> frozenset[Rule]:
        """The rules that the entity met at least once."""
        return self._rules_in(self._met.get(entity, 0))

    def examines(self, route: Route) -> bool:
        return bool(self._running(route))

    def ahead_of(self, route: Route, handlers: Sequence[Handler]) -> Sequence[Handler]:
        rules, exercised = self._running(route), self._of_kind[route[0]][1]
        for first in reversed(range(0, len(rules) or bool(exercised), _MOST_WRITTEN_OUT)):
            handlers = [self._write_out(rules[first : first + _MOST_WRITTEN_OUT], 0 if first else exercised, handlers)]
        return handlers

    def _running(self, route: Route) -> list[Rule]:
        kind, topic, editions = route
        if kind not in self._of_kind:
            bases = set(kind.__mro__)
            exercised = sum(bit for rule, bit in self._bits.items() if not bases.isdisjoint(rule.passes_on))
            self._of_kind[kind] = [rule for rule in self.rules if not bases.isdisjoint(rule.events)], exercised
        crashed = {crash.rule for crash in self.crashes}
        rules = [r for r in self._of_kind[kind][0] if (not r.topics or topic in r.topics) and r.profiles & editions]
        return [rule for rule in rules if rule not in crashed]

    def _write_out(self, rules: Sequence[Rule], exercised: int, handlers: Sequence[Handler]) -> Handler:
        names: dict[str, object] = {"network": self._network, "add": self._log.add, "retire": self._retire}
        names |= {"met": self._met, "exercised": exercised, "handlers": handlers, "exception": sys.exception}
        for position, rule in enumerate(rules):
            names |= {f"check_{position}": rule.check, f"rule_{position}": rule, f"bit_{position}": self._bits[rule]}
        return FunctionType(_hearing(len(rules)).replace(), names)  # a copy, to be specialised on its own

    def _retire(self, rule: Rule, frame: Frame, error: Exception) -> None:
        if isinstance(error, MemoryError):
            raise error
        if all(crash.rule is not rule for crash in self.crashes):
            self.crashes.append(Crash(rule, frame.number, f"{type(error).__name__}: {error}"))
        self._network.bus.reroute()
