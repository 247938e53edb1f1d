"""What a rule is. One decorated function holds its check, message, severity, clause and explanation."""

import inspect
from collections.abc import Callable, Collection, Hashable, Sequence
from enum import StrEnum
from typing import Any, Final, Literal, TypeVar, get_args

from msgspec import Struct

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.connections.summary import Harmed, Milestone
from avdecc_analyze.engine.bus import Event, Needs
from avdecc_analyze.engine.profile import ANY, Profile
from avdecc_analyze.network import Network
from avdecc_analyze.rules.clauses import in_editions


class Severity(StrEnum):
    """How sure, and how bad, a finding is."""

    ERROR = "error"  # frames that are present prove a "shall" broken
    WARNING = "warning"  # missing or late, a "should", or known only from one second-hand source
    INFO = "info"  # legal, but worth knowing

    @property
    def rank(self) -> int:
        """0 for the worst."""
        return _RANKS[self]


ERROR, WARNING, INFO = Severity.ERROR, Severity.WARNING, Severity.INFO
_RANKS = {ERROR: 0, WARNING: 1, INFO: 2}


class Category(StrEnum):
    """Who can fix it. Only a finding of conformance counts for or against a device."""

    CONFORMANCE = "conformance"  # a sender broke a requirement
    NETWORK = "network"  # something in the installation harms the audio: a link, a clock, a switch, a setting


CONFORMANCE, NETWORK = Category.CONFORMANCE, Category.NETWORK


class _Message(Struct):
    message: str  # one sentence: what happened and what was expected, with the values


class Fault(_Message, kw_only=True):
    """What a rule found. `message`, `expected` and `observed` are for the user; the rest say how far to trust it."""

    expected: str = ""
    observed: str = ""
    related: Sequence[Frame] = ()  # the other frames of the evidence
    # The time from which the fault relies on remembered state or on something not being seen. If the entity was away
    # since then, the fault is dropped; if frames were lost, an error becomes a warning; in a blackout, all is info.
    since: int | None = None
    severity: Severity | None = None  # where this case is milder than the rule's
    reference: str | None = None  # where this case has a clause of its own
    profiles: int = ANY  # where this case is a fault in fewer editions than the rule's
    profile: Profile | None = None  # the entity's when the duty arose, if a change of configuration may have followed
    unless: Callable[[], bool] | None = None  # true once later frames have cleared the entity
    at: Frame | None = None  # the frame at fault, where it is an earlier one than the event's
    error_in: int = ANY  # it is an error once the entity is known to follow one of these editions, else a warning
    # An error that rests only on the static model, which no lost frame and no restart of the same firmware can change.
    static: bool = False
    # For a fault in one configuration's descriptors: whether the entity's claim of Milan covers that configuration.
    claimed: Callable[[], bool | None] | None = None
    # It rests on state that a command on another network could have changed. It is dropped if the entity is on one
    # that the capture does not show, and is no error until that is ruled out.
    changeable: bool = False
    port: bytes | None = None  # whose silence it rests on, where the frame may have left by the entity's other port
    subject: str = ""  # the descriptor, stream or command that it is about, in the same words in every capture
    # For a condition that goes on: how often it has occurred so far. Such a fault takes the place of the last one with
    # the same rule, entity and subject, and the finding stays at the frame of the first.
    total: int | None = None
    harms: Collection[Harmed] = ()  # whose audio is at risk: their connections' listeners become `affected`
    explains: Collection[str] = ()  # the reasons of these connections' own causes that it replaces


PASS: Final = True
Verdict = Fault | Literal[True] | None  # None: the rule does not apply here, which is not a pass


class Rule(Struct, frozen=True, eq=False):
    """One requirement, and the check for it."""

    name: str
    severity: Severity  # the worst that it gives
    cited: str  # its clauses, in the texts that it was written from
    profiles: int  # the editions in which the requirement holds
    events: tuple[type[Event], ...]
    topics: Collection[Hashable]
    passes_on: tuple[type[Event], ...]
    needs: Needs
    category: Category
    symptom: bool  # it is left out where a finding with better evidence explains it
    blocks: Milestone | None  # the step that a connection does not get through: a finding becomes one of its causes
    check: Callable[[Any, Network], Verdict]

    @property
    def reference(self) -> str:
        """Its clauses in the editions that it binds."""
        return in_editions(self.cited, self.profiles)

    @property
    def group(self) -> str:
        """The title of the rule's module."""
        return (inspect.getdoc(inspect.getmodule(self.check)) or "").partition(":")[0]

    @property
    def summary(self) -> str:
        """The requirement in a line."""
        return self._paragraphs[0]

    @property
    def explanation(self) -> str:
        """Why it matters and how to fix it, in paragraphs."""
        return "\n\n".join(self._paragraphs[1:])

    @property
    def _paragraphs(self) -> list[str]:
        return [" ".join(text.split()) for text in (self.check.__doc__ or "").split("\n\n")]


REGISTRY: dict[str, Rule] = {}
_E = TypeVar("_E", bound=Event)


def rule(
    severity: Severity,
    reference: str,
    profiles: int = ANY,
    *,
    topics: Collection[Hashable] = (),
    passes_on: tuple[type[Event], ...] = (),
    needs: Needs | None = None,
    category: Category = CONFORMANCE,
    symptom: bool = False,
    blocks: Milestone | None = None,
) -> Callable[[Callable[[_E, Network], Verdict]], Rule]:
    """Make a function a rule.

    The function's name is the rule's. The annotation of its first parameter says which events it checks, and `topics`
    narrows that. Its docstring is the rule's page: the requirement in a line, why it matters, then "Fix:" and how.
    Where the event occurs only when something is wrong, `passes_on` names the events that exercise the rule.
    """

    def register(check: Callable[[_E, Network], Verdict]) -> Rule:
        annotation = next(iter(check.__annotations__.values()))
        events = get_args(annotation) or (annotation,)
        name = check.__name__.replace("_", "-")
        if name in REGISTRY:
            raise ValueError(f"two rules are named {name}")
        what = needs or (passes_on or events)[0].needs
        REGISTRY[name] = Rule(
            name,
            severity,
            reference,
            profiles,
            events,
            frozenset(topics),
            passes_on,
            what,
            category,
            symptom,
            blocks,
            check,
        )
        return REGISTRY[name]

    return register
