"""Runs the rules on the events, and keeps count of which were exercised."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.machines.bus import Event, Handler, Route, matches
from avdecc_analyze.machines.entity import Entity
from avdecc_analyze.machines.network import Network
from avdecc_analyze.rules.ledger import Ledger
from avdecc_analyze.rules.rule import PASS, Rule


@dataclass(slots=True)
class Crash:
    """A rule that raised: our fault, not a device's. The rule is not run again."""

    rule: Rule
    frame: int
    error: str


@dataclass(slots=True, eq=False)
class _Docket:
    """The rules of one route."""

    rules: list[Rule]
    exercises: list[Rule]  # those that pass by the event's mere occurrence
    by_editions: dict[int, list[Rule]] = field(default_factory=dict)


class Judge:
    """Observes the bus. A rule runs on an entity unless its statements have ruled out the rule's editions."""

    def __init__(self, network: Network, rules: Iterable[Rule], ledger: Ledger) -> None:
        self.rules = list(rules)
        self.crashes: list[Crash] = []
        self._network = network
        self._ledger = ledger
        self._dockets: dict[tuple[tuple[Rule, ...], tuple[Rule, ...]], _Docket] = {}
        self._met = network.bus.on_record(set[Rule | _Docket])
        network.bus.observe(self._handler_for)
        ledger.on_crash = self._retire

    def passed(self, entity: Entity) -> set[Rule]:
        """The rules that the entity met at least once."""
        rules: set[Rule] = set()
        for met in self._met.get(entity, ()):
            rules.update(met.exercises if isinstance(met, _Docket) else (met,))
        return rules

    def _handler_for(self, route: Route) -> Handler | None:
        checks = tuple(rule for rule in self.rules if matches(route, rule.events, rule.topics))
        exercises = tuple(rule for rule in self.rules if issubclass(route[0], rule.passes_on))
        if not checks and not exercises:
            return None
        docket = self._dockets.setdefault((checks, exercises), _Docket(list(checks), list(exercises)))
        network, by_editions, all_met, add = self._network, docket.by_editions, self._met, self._ledger.add

        def judge(event: Event) -> None:
            entity = event.entity
            editions = entity.profile.open
            rules = by_editions.get(editions)
            if rules is None:
                crashed = {crash.rule for crash in self.crashes}
                rules = by_editions[editions] = [r for r in docket.rules if r.profiles & editions and r not in crashed]
            met = all_met[entity]
            met.add(docket)
            for rule in rules:
                try:
                    verdict = rule.check(event, network)
                except Exception as error:
                    self._retire(rule, event.frame, error)
                    continue
                if verdict is PASS:
                    met.add(rule)
                elif verdict is not None:
                    add(rule, event, verdict)

        return judge

    def _retire(self, rule: Rule, frame: Frame, error: Exception) -> None:
        if isinstance(error, MemoryError):
            raise error
        if all(crash.rule is not rule for crash in self.crashes):
            self.crashes.append(Crash(rule, frame.number, f"{type(error).__name__}: {error}"))
        for docket in self._dockets.values():
            docket.by_editions.clear()
