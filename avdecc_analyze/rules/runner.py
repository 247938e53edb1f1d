"""Runs the rules on the events, and keeps count of which were exercised."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import compress, repeat
from operator import contains

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Event, Handler, Route
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.network import Network
from avdecc_analyze.rules.fault_log import FaultLog
from avdecc_analyze.rules.rule import Rule
from avdecc_analyze.rules.subjects import subject_of

MAX_SUBJECTS = 4096
Rules = frozenset[Rule]


class Crash(Struct):
    """A rule that raised: our fault, not a device's. The rule is not run again."""

    rule: Rule
    frame: int
    error: str


def _chosen(rules: dict[int, Rule], bits: int) -> list[Rule]:
    return [rule for bit, rule in rules.items() if bit & bits]


class RuleRunner:
    """Observes the bus. A rule runs on an entity unless its statements have ruled out the rule's editions."""

    def __init__(self, network: Network, rules: Iterable[Rule], log: FaultLog, watched: Collection[str] = ()) -> None:
        """Of the `watched` rules, it also notes the subject of each pass."""
        self.rules = list(rules)
        self.crashes: list[Crash] = []
        self._network = network
        self._log = log
        self._met = network.bus.limits.on_record(lambda: defaultdict[Rules, int](int))  # how often, each set at once
        self._watched = frozenset(rule for rule in self.rules if rule.name in watched)
        self._subjects = network.bus.limits.on_record(dict[str, Rules])  # those that each subject met
        self._order = {rule: position for position, rule in enumerate(self.rules)}
        self._checking, self._exercised = defaultdict[type, list[Rule]](list), defaultdict[type, list[Rule]](list)
        for rule in self.rules:
            for kind in rule.events:
                self._checking[kind].append(rule)
            for kind in rule.passes_on:
                self._exercised[kind].append(rule)
        self._of_kind: dict[type[Event], tuple[list[Rule], Rules]] = {}
        self._sets: dict[Rules, Rules] = {}  # one object for equal sets, so that a lookup compares no members
        network.bus.observe(self._hearing)
        log.on_crash = self._retire

    def passed(self, entity: Entity) -> frozenset[Rule]:
        """The rules that the entity met at least once."""
        return Rules().union(*self._met.get(entity, ()))

    def passes(self, entity: Entity, rule: Rule) -> int:
        met = self._met.get(entity)
        return sum(compress(met.values(), map(contains, met, repeat(rule)))) if met else 0

    def subjects_passed(self, entity: Entity, rule: Rule) -> set[str]:
        return {subject for subject, rules in self._subjects.get(entity, {}).items() if rule in rules}

    def _concerned(self, kind: type[Event]) -> tuple[list[Rule], Rules]:
        """The rules that check a kind of event, and those that it exercises without a check."""
        if kind not in self._of_kind:
            checking = {rule for base in kind.__mro__ for rule in self._checking[base]}
            exercised = self._set(rule for base in kind.__mro__ for rule in self._exercised[base])
            self._of_kind[kind] = sorted(checking, key=self._order.__getitem__), exercised
        return self._of_kind[kind]

    def _set(self, rules: Iterable[Rule]) -> Rules:
        members = frozenset(rules)
        return self._sets.setdefault(members, members)

    def _hearing(self, route: Route) -> Handler | None:
        kind, topic, editions = route
        checking, exercised = self._concerned(kind)
        crashed = {crash.rule for crash in self.crashes}
        applying = [
            rule
            for rule in checking
            if (not rule.topics or topic in rule.topics) and rule.profiles & editions and rule not in crashed
        ]
        rules = {1 << position: rule for position, rule in enumerate(applying)}
        checks = [(rule.check, bit) for bit, rule in rules.items()]
        outcomes: dict[int, Rules] = {}  # by the bits of the checks that passed
        network, met, watched = self._network, self._met, self._watched

        def count(event: Event) -> None:
            met[event.entity][exercised] += 1

        def hear(event: Event) -> None:
            bits = 0
            for check, bit in checks:
                try:
                    verdict = check(event, network)
                except Exception as error:
                    self._retire(rules[bit], event.frame, error)
                    continue
                if verdict is None:
                    continue
                if verdict is True:
                    bits += bit
                else:
                    self._log.add(rules[bit], event, verdict)
            try:
                passed = outcomes[bits]
            except KeyError:
                passed = outcomes[bits] = self._set(exercised.union(_chosen(rules, bits)))
            met[event.entity][passed] += 1
            if watched and not watched.isdisjoint(passed):
                self._note(event, passed)

        if checks or not watched.isdisjoint(exercised):
            return hear
        return count if exercised else None

    def _note(self, event: Event, passed: Rules) -> None:
        subjects, subject = self._subjects[event.entity], subject_of(event)
        if subject in subjects or self._network.bus.limits.has_room(subjects, MAX_SUBJECTS, "subjects of one entity"):
            before = subjects.get(subject, passed)
            subjects[subject] = before if passed <= before else self._set(before | passed)

    def _retire(self, rule: Rule, frame: Frame, error: Exception) -> None:
        if isinstance(error, MemoryError):
            raise error
        if all(crash.rule is not rule for crash in self.crashes):
            self.crashes.append(Crash(rule, frame.number, f"{type(error).__name__}: {error}"))
        self._network.bus.reroute()
