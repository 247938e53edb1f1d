"""Runs the rules on the events, and keeps count of which were exercised."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import lru_cache, reduce
from operator import or_

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Event, Handler, Route
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.network import Network
from avdecc_analyze.rules.fault_log import FaultLog
from avdecc_analyze.rules.rule import Rule
from avdecc_analyze.rules.subjects import subject_of

MAX_SUBJECTS = 4096


class Crash(Struct):
    """A rule that raised: our fault, not a device's. The rule is not run again."""

    rule: Rule
    frame: int
    error: str


class RuleRunner:
    """Observes the bus. A rule runs on an entity unless its statements have ruled out the rule's editions."""

    def __init__(self, network: Network, rules: Iterable[Rule], log: FaultLog, watched: Collection[str] = ()) -> None:
        """Of the `watched` rules, it also notes the subject of each pass."""
        self.rules = list(rules)
        self.crashes: list[Crash] = []
        self._network = network
        self._log = log
        self._bits = {rule: 1 << position for position, rule in enumerate(self.rules)}
        self._met = network.bus.limits.on_record(lambda: defaultdict[int, int](int))  # how often, by the rules' bits
        self._watched = sum(bit for rule, bit in self._bits.items() if rule.name in watched)
        self._subjects = network.bus.limits.on_record(dict[str, int])  # the bits of those that each subject met
        self._checking, self._exercised = defaultdict[type, list[Rule]](list), defaultdict[type, int](int)  # by event
        for rule, bit in self._bits.items():
            for kind in rule.events:
                self._checking[kind].append(rule)
            for kind in rule.passes_on:
                self._exercised[kind] |= bit
        self._rules_in = lru_cache(64)(lambda met: frozenset(rule for rule, bit in self._bits.items() if met & bit))
        network.bus.observe(self._hearing)
        log.on_crash = self._retire

    def passed(self, entity: Entity) -> frozenset[Rule]:
        """The rules that the entity met at least once."""
        return self._rules_in(reduce(or_, self._met.get(entity, ()), 0))

    def passes(self, entity: Entity, rule: Rule) -> int:
        bit = self._bits.get(rule, 0)
        return sum(count for bits, count in self._met.get(entity, {}).items() if bits & bit)

    def subjects_passed(self, entity: Entity, rule: Rule) -> set[str]:
        bit = self._bits.get(rule, 0)
        return {subject for subject, bits in self._subjects.get(entity, {}).items() if bits & bit}

    def _hearing(self, route: Route) -> Handler | None:
        kind, topic, editions = route
        rules = sorted({rule for base in kind.__mro__ for rule in self._checking[base]}, key=self._bits.__getitem__)
        exercised = reduce(or_, (self._exercised[base] for base in kind.__mro__))
        crashed = {crash.rule for crash in self.crashes}
        checks = [
            (rule, rule.check, self._bits[rule])
            for rule in rules
            if (not rule.topics or topic in rule.topics) and rule.profiles & editions and rule not in crashed
        ]
        network, met, watched = self._network, self._met, self._watched

        def hear(event: Event) -> None:
            passed = exercised
            for rule, check, bit in checks:
                try:
                    verdict = check(event, network)
                except Exception as error:
                    self._retire(rule, event.frame, error)
                    continue
                if verdict is True:
                    passed |= bit
                elif verdict is not None:
                    self._log.add(rule, event, verdict)
            if passed:
                met[event.entity][passed] += 1
                if passed & watched:
                    self._note(event, passed)

        return hear if checks or exercised else None

    def _note(self, event: Event, passed: int) -> None:
        subjects, subject = self._subjects[event.entity], subject_of(event)
        if subject in subjects or self._network.bus.limits.has_room(subjects, MAX_SUBJECTS, "subjects of one entity"):
            subjects[subject] = subjects.get(subject, 0) | passed

    def _retire(self, rule: Rule, frame: Frame, error: Exception) -> None:
        if isinstance(error, MemoryError):
            raise error
        if all(crash.rule is not rule for crash in self.crashes):
            self.crashes.append(Crash(rule, frame.number, f"{type(error).__name__}: {error}"))
        self._network.bus.reroute()
