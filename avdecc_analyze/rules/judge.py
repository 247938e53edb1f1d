"""Runs the rules on the events, and keeps count of which were exercised."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from types import CodeType, FunctionType

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.machines.bus import Event, Handler, Route
from avdecc_analyze.machines.entity import Entity
from avdecc_analyze.machines.network import Network
from avdecc_analyze.rules.ledger import Ledger
from avdecc_analyze.rules.rule import Rule


@dataclass(slots=True)
class Crash:
    """A rule that raised: our fault, not a device's. The rule is not run again."""

    rule: Rule
    frame: int
    error: str


# A loop over the checks would call another function each time round, which CPython cannot specialise. So they are
# written out, with a call site for each.
_ONE_CHECK = """
    try:
        verdict = check_{0}(event, network)
    except Exception as error:
        retire(rule_{0}, event.frame, error)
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
    module = compile(
        f"def hear(event):\n    passed = exercised{body}\n    met[event.entity] |= passed", "<judge>", "exec"
    )
    return next(each for each in module.co_consts if isinstance(each, CodeType))


class Judge:
    """Observes the bus. A rule runs on an entity unless its statements have ruled out the rule's editions."""

    def __init__(self, network: Network, rules: Iterable[Rule], ledger: Ledger) -> None:
        self.rules = list(rules)
        self.crashes: list[Crash] = []
        self._network = network
        self._ledger = ledger
        self._bits = {rule: 1 << position for position, rule in enumerate(self.rules)}
        self._met = network.bus.on_record(int)  # the bits of the rules that each entity met
        self._of_kind: dict[type[Event], tuple[list[Rule], int]] = {}
        self._hearings: dict[tuple[tuple[Rule, ...], int], Handler] = {}
        network.bus.observe(self._handler_for)
        ledger.on_crash = self._retire

    def passed(self, entity: Entity) -> set[Rule]:
        """The rules that the entity met at least once."""
        met = self._met.get(entity, 0)
        return {rule for rule, bit in self._bits.items() if met & bit}

    def _handler_for(self, route: Route) -> Handler | None:
        kind, topic, editions = route
        if kind not in self._of_kind:
            exercised = sum(bit for rule, bit in self._bits.items() if issubclass(kind, rule.passes_on))
            self._of_kind[kind] = [rule for rule in self.rules if issubclass(kind, rule.events)], exercised
        candidates, exercised = self._of_kind[kind]
        crashed = {crash.rule for crash in self.crashes}
        rules = [r for r in candidates if (not r.topics or topic in r.topics) and r.profiles & editions]
        key = tuple(rule for rule in rules if rule not in crashed), exercised
        if any(key) and key not in self._hearings:
            self._hearings[key] = self._write_out(*key)
        return self._hearings.get(key)

    def _write_out(self, running: tuple[Rule, ...], exercised: int) -> Handler:
        names: dict[str, object] = {"network": self._network, "add": self._ledger.add, "retire": self._retire}
        names |= {"met": self._met, "exercised": exercised}
        for position, rule in enumerate(running):
            names |= {f"check_{position}": rule.check, f"rule_{position}": rule, f"bit_{position}": self._bits[rule]}
        return FunctionType(_hearing(len(running)).replace(), names)  # a copy, to be specialised on its own

    def _retire(self, rule: Rule, frame: Frame, error: Exception) -> None:
        if isinstance(error, MemoryError):
            raise error
        if all(crash.rule is not rule for crash in self.crashes):
            self.crashes.append(Crash(rule, frame.number, f"{type(error).__name__}: {error}"))
        self._network.bus.reroute()
