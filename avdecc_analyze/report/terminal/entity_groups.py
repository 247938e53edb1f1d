"""Many entities in few lines: one tree for each entity model, and a line for each other entity of that model."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

from avdecc_analyze.engine.directory import NO_ID
from avdecc_analyze.report.data.entities import Json, localized
from avdecc_analyze.report.terminal.entity_tree import heading, presence, spans, tree
from avdecc_analyze.report.terminal.text import BOLD, DIM, Branch, Piece, Span, counted

SHOWN_IN_FULL = 5  # more entities than this are grouped
_NAMES = "entity_name", "entity_id", "mac"


class _Member(NamedTuple):
    """As much of an entity as its line needs."""

    names: Json
    traits: list[str]  # named only where they differ from those of the entity whose tree is shown
    state: list[str]


class _Example(NamedTuple):
    """The entity of a group of which the most descriptors are known."""

    known: int
    product: Hashable  # units of one product may have different model IDs
    member: _Member
    tree: Branch


def by_model(entities: Iterable[Json]) -> Iterator[Branch]:
    """For each model, the tree of one entity and then a list of the others."""
    with_id: defaultdict[Hashable, list[_Member]] = defaultdict(list)
    examples: dict[Hashable, _Example] = {}
    for number, entity in enumerate(entities):
        key: Hashable = _model_id(entity) or (number,)
        member = _member(entity)
        parts = [part for each in entity["configurations"] for part in each["descriptors"] if part["descriptor"]]
        with_id[key].append(member)
        if key not in examples or len(parts) > examples[key].known:
            names = [localized(entity["descriptor"], f"{each}_name_string") for each in ("vendor", "model")]
            product = (*names, *((part["descriptor_type"], part["descriptor_index"]) for part in parts))
            examples[key] = _Example(len(parts), product if all(names) else key, member, tree(entity, verbose=False))
    groups: dict[Hashable, tuple[_Example, list[_Member]]] = {}
    for key, members in with_id.items():
        groups.setdefault(examples[key].product, (examples[key], []))[1].extend(members)
    for (_, _, example, branch), members in groups.values():
        yield branch
        members.sort(key=lambda each: each.names["entity_name"] or "")
        if others := [_line(each, example) for each in members if each is not example]:
            title = f"{counted(len(others), 'more entity', 'more entities')} of this model"
            yield Branch([Span(title, BOLD), Span("  (--entity NAME shows one in full)", DIM)], others)


def _model_id(entity: Json) -> int | None:
    model_id = int((entity["advert"] or entity["descriptor"] or {}).get("entity_model_id", "0"), 16)
    return None if model_id in NO_ID else model_id


def _member(entity: Json) -> _Member:
    firmware, configuration = (entity["descriptor"] or {}).get("firmware_version"), entity["current_configuration"]
    grandmaster = (entity["advert"] or {}).get("gptp_grandmaster_id")
    traits = [
        entity["profile"],
        presence(entity),
        f"firmware {firmware}" if firmware else "",
        "" if configuration is None else f"configuration {configuration}",
        f"grandmaster {grandmaster}" if grandmaster else "",
    ]
    bound = [
        part["descriptor_index"]
        for each in entity["configurations"]
        for part in each["descriptors"]
        if part["state"].get("connection", {}).get("talker_entity_id")
    ]
    state = [
        f"{'inputs' if len(bound) > 1 else 'input'} {spans(bound)} bound" if bound else "",
        f"restarted {counted(entity['restarts'], 'time')}" if entity["restarts"] else "",
        *(f"{verb} by {holder}" for verb in ("locked", "acquired") if (holder := entity[f"{verb}_by"])),
    ]
    return _Member({name: entity[name] for name in _NAMES}, traits, state)


def _line(member: _Member, example: _Member) -> list[Piece]:
    return heading(member.names, [*(each for each in member.traits if each not in example.traits), *member.state])
