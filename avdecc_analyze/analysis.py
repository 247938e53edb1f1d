"""The pipeline: a source's frames go through the machines and the rules in one pass."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache

from msgspec import Struct, field

from avdecc_analyze.capture.items import Source
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.machines.aem.model import EntityModel
from avdecc_analyze.network import OUR_FAULT, Network
from avdecc_analyze.protocol.avdecc.codec import Decoder
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.protocol.display.values import printable
from avdecc_analyze.rules import catalogue
from avdecc_analyze.rules.baseline import Baseline
from avdecc_analyze.rules.coverage import Coverage, Exposure, assess
from avdecc_analyze.rules.fault_log import FaultLog
from avdecc_analyze.rules.finding import Change, FindingEvidence
from avdecc_analyze.rules.rule import CONFORMANCE, INFO, Rule
from avdecc_analyze.rules.runner import RuleRunner

_NAME_AND_ADDRESS = re.compile(r"(?:(.*) )?[#(]?(.*?)\)?", re.DOTALL)  # Mixer #0a02, Mixer (0x...), Mixer 0x...
_FEWEST_DIGITS = 4


class Options(Struct, frozen=True):
    """What to check."""

    select: Sequence[str] = ()  # rule names, categories, or patterns such as "adp-*"; none means all
    ignore: Sequence[str] = ()
    entities: Sequence[str] = ()  # entity IDs, MAC addresses or names; none means all
    profiles: Mapping[int | None, int] = field(default_factory=dict)  # editions by entity ID; None: every device
    descriptor_codes: Mapping[str, int] = field(default_factory=dict)
    observers: Sequence[Callable[[Network], object]] = ()  # each is made before the first frame, to listen in
    baseline: Baseline | None = None

    def rules(self) -> list[Rule]:
        """The rules to run. Raises ValueError for a name that matches none."""
        chosen = _matching(self.select) if self.select else set(catalogue())
        chosen -= _matching(self.ignore)
        return [rule for name, rule in catalogue().items() if name in chosen]

    def wants(self, entity: Entity) -> bool:
        return not self.entities or any(is_called(entity, text) for text in self.entities)

    def wants_end(self, entity: Entity | None) -> bool:
        """The same for a talker or listener, which may not be known."""
        return self.wants(entity) if entity else not self.entities

    def wants_finding(self, case: FindingEvidence) -> bool:
        return self.wants(case.entity) or any(self.wants(each.listener) for each in case.harmed)


def is_called(entity: Entity, text: str) -> bool:
    """Whether text is the entity's name, its ID or the end of that, a MAC address, or a name with one of those."""
    name = entity.name or ""
    if name and text.casefold() in (name.casefold(), printable(name).casefold()):
        return True
    named, address = _NAME_AND_ADDRESS.fullmatch(text).groups("")  # type: ignore[union-attr]  # it matches any text
    if named and named.casefold() not in (name.casefold(), printable(name).casefold()):
        named, address = "", text  # the address may have spaces in it
    digits = address.lower().removeprefix("0x").translate(str.maketrans("", "", ":-. "))
    own = "" if entity.entity_id is None else f"{entity.entity_id:016x}"
    ends = len(digits) >= _FEWEST_DIGITS and own.endswith(digits)
    return (
        ends or bool(own and digits.lstrip("0") == own.lstrip("0")) or any(digits == mac.hex() for mac in entity.macs)
    )


def _matching(patterns: Sequence[str]) -> set[str]:
    names: set[str] = set()
    for pattern in patterns:
        found = [name for name, rule in catalogue().items() if rule.category == pattern]
        found = found or fnmatch.filter(catalogue(), pattern) or fnmatch.filter(catalogue(), f"{pattern}-*")
        if not found:
            from difflib import get_close_matches

            close = get_close_matches(pattern, catalogue(), 1)
            raise ValueError(f"no rule is named {pattern}" + (f"; did you mean {close[0]}?" if close else ""))
        names.update(found)
    return names


def _is_cached(model: EntityModel | None) -> bool:
    if model is None or model.entity is None:
        return False
    streams = DescriptorType.STREAM_INPUT, DescriptorType.STREAM_OUTPUT
    return any(key[1] in streams for key in model.settings) and not any(key[1] in streams for key in model.descriptors)


class Analysis:
    """One source, analysed. Call `run`, or give each item to `network.take`; the results may be read at any time.

    `on_case` hears each finding as soon as it stands. Later frames can still soften or withdraw it, or raise its
    count: `cases` has the last word.
    """

    def __init__(
        self, source: Source, options: Options | None = None, on_case: Callable[[FindingEvidence], None] | None = None
    ) -> None:
        self.source = source
        self.info = source.info
        self.options = options = options or Options()
        self.network = Network(options.profiles, Decoder(options.descriptor_codes))
        self._log = FaultLog(self.network, self.info)
        self.runner = RuleRunner(
            self.network, options.rules(), self._log, options.baseline.rules if options.baseline else ()
        )
        self.observers = [make(self.network) for make in options.observers]
        if on_case:
            self.network.installation.keep_reviewing()
            self._log.on_case = lambda case: on_case(self._compared(case)) if options.wants_finding(case) else None

    def run(self) -> "Analysis":
        self.network.take_all(self.source)
        self.network.finish()
        return self

    def entities(self) -> list[Entity]:
        """The entities that sent something and that the options ask for, in order of appearance."""
        return [each for each in self.network.directory.everyone() if self.options.wants(each)]

    def cases(self) -> list[FindingEvidence]:
        """The findings with their evidence, in frame order. Each call weighs them anew."""
        cases, passes = self._log.cases(), cache(self.runner.passes)
        for case in cases:
            # One pass more than here, unless the frame at fault has itself been counted as an occasion.
            counted = bool(case.rule.passes_on) and not case.awaits
            case.finding.passes_to_fix = max(passes(case.entity, case.rule) + (not counted), 1)
        return [self._compared(case) for case in cases if self.options.wants_finding(case)]

    def _compared(self, case: FindingEvidence) -> FindingEvidence:
        if baseline := self.options.baseline:
            case.finding.baseline = Change.STILL_THERE if baseline.knows(case.finding) else Change.NEW
        return case

    def coverage(
        self, cases: Sequence[FindingEvidence], entities: Sequence[Entity] | None = None
    ) -> dict[Entity, Coverage]:
        """Which rules each entity failed, passed and never exercised."""
        failed: defaultdict[Entity, set[str]] = defaultdict(set)
        for case in self._log.cases() if self.options.entities else cases:  # others may be listed as culprits
            if case.finding.severity is not INFO and case.finding.category is CONFORMANCE:
                failed[case.entity].add(case.finding.rule)
        shown = {mac for path in self.network.visibility.paths for mac in path}
        coverage: dict[Entity, Coverage] = {}
        alike: dict[Exposure, Coverage] = {}  # entities that did the same share one
        for each in self.entities() if entities is None else entities:
            tree = self.network.trees.current(each)
            exposure = Exposure(
                editions=each.profile.possible,
                failed=frozenset(failed[each]),
                passed=frozenset(self.runner.passed(each)),
                unicast=not shown.isdisjoint(each.macs),
                enumerated=tree is not None and tree.root is not None,
                cached=_is_cached(self.network.models.of.get(each)),
                only_controls=each.is_controller and not each.is_device,
            )
            coverage[each] = alike[exposure] = alike.get(exposure) or assess(self.runner.rules, exposure)
        return coverage

    def warnings(self) -> list[str]:
        """What kept the analysis from being whole, a line each."""
        return [
            *self.info.warnings,
            *self.network.warnings(),
            *(
                f"rule {crash.rule.name} failed at frame {crash.frame} and was not run again ({crash.error}); "
                + OUR_FAULT
                for crash in self.runner.crashes
            ),
        ]
