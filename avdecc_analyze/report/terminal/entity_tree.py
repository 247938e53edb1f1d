"""An entity's model and state as a tree for the terminal, drawn from the data of `report.data.entities`."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby

from avdecc_analyze.protocol.display.values import quoted
from avdecc_analyze.report.data.entities import Json, localized
from avdecc_analyze.report.terminal.text import BOLD, DIM, Branch, Piece, Span, counted

Note = tuple[str, object]  # a label and a value; one with an empty value is left out
Parts = dict[tuple[str, int], Json]  # the descriptors of a configuration, by type and index

_NUMEROUS = "AUDIO_CLUSTER", "AUDIO_MAP", "STRINGS"  # a run of these is one line, without -v
_NAMES_LISTED = 8


def tree(entity: Json, verbose: bool) -> Branch:
    restarts = entity["restarts"] and f"restarted {counted(entity['restarts'], 'time')}"
    label = heading(entity, [*entity["roles"], entity["profile"], presence(entity), restarts])
    children = [_configuration(each, entity, verbose) for each in entity["configurations"]]
    return Branch(label, _lines(_entity_notes(entity)), children)


def heading(entity: Json, about: Iterable[object]) -> list[Piece]:
    name: list[Piece] = [Span(entity["entity_name"], BOLD), "  "] if entity["entity_name"] else []
    text = _joined(about)
    return [*name, Span(entity["entity_id"] or entity["mac"], BOLD), text and f"  {text}"]


def presence(entity: Json) -> str:
    return "no advertisement seen" if entity["presence"] == "unknown" else str(entity["presence"])


def _joined(items: Iterable[object]) -> str:
    return ", ".join(str(item) for item in items if item)


def _lines(notes: Iterable[Note]) -> list[list[Piece]]:
    return [[Span(f"{label}:", DIM), f" {value}"] for label, value in notes if value not in (None, "")]


def _entity_notes(entity: Json) -> Iterator[Note]:
    advertisement, descriptor, state = entity["advert"] or {}, entity["descriptor"] or {}, entity["state"]
    yield "MAC", _joined(entity["macs"])
    yield "vendor", localized(descriptor, "vendor_name_string")
    yield (
        "model",
        _joined([localized(descriptor, "model_name_string"), (advertisement or descriptor).get("entity_model_id")]),
    )
    yield "firmware", descriptor.get("firmware_version")
    if milan := entity["milan_info"]:
        version, certified = milan["specification_version"], milan["certification_version"]
        features = f"features {' | '.join(milan['features'])}" if milan["features"] else "no optional features"
        certification = f"certified for {certified}" if certified else "not certified"
        yield "Milan", _joined([f"version {version}" if version else "version 1.2 or older", certification, features])
    yield "serial number", descriptor.get("serial_number")
    yield "group", state.get("group_name", descriptor.get("group_name"))
    yield "grandmaster", _identifier(advertisement.get("gptp_grandmaster_id"))
    yield "locked by", entity["locked_by"]
    yield "acquired by", entity["acquired_by"]
    yield from _counters(state)
    if entity["read_before_restart"]:
        yield "descriptors", "as read before it restarted or was last away"
    elif not descriptor and "device" in entity["roles"]:
        yield "descriptors", "the capture holds no whole enumeration: start a controller during it"


def _identifier(text: str | None) -> str | None:
    return text if text and int(text, 16) else None


def _configuration(configuration: Json, entity: Json, verbose: bool) -> Branch:
    number = configuration["configuration_index"]
    label: list[Piece] = [Span("CONFIGURATION" if number is None else f"CONFIGURATION {number}", BOLD)]
    if configuration["name"]:
        label.append(f" {quoted(configuration['name'])}")
    if number == entity["current_configuration"]:
        label.append(Span(" (current)", DIM))
    parts = {_key(part): part for part in configuration["descriptors"]}
    contents: defaultdict[tuple[str, int] | None, list[tuple[str, int]]] = defaultdict(list)
    for key, part in parts.items():
        contents[part["parent"] and _key(part["parent"])].append(key)

    def branches(keys: Iterable[tuple[str, int]]) -> Iterator[Branch]:
        for kind, run in groupby(keys, key=lambda key: key[0]):
            if kind in _NUMEROUS and not verbose:
                yield _folded([parts[key] for key in run])
            else:
                for key in run:
                    yield _branch(parts[key], parts, verbose)._replace(children=list(branches(contents[key])))

    return Branch(label, children=list(branches(contents[None])))


def _key(part: Json) -> tuple[str, int]:
    return part["descriptor_type"], part["descriptor_index"]


def _folded(run: Sequence[Json]) -> Branch:
    names = [quoted(part["name"]) for part in run if part["name"]]
    if len(names) > _NAMES_LISTED:
        names[_NAMES_LISTED - 2 : -1] = ["..."]
    indices = spans([part["descriptor_index"] for part in run])
    return Branch([Span(f"{run[0]['descriptor_type']} {indices}", BOLD), f" {_joined(names)}"])


def spans(numbers: Sequence[int]) -> str:
    """0, 1, 2, 5 as "0-2, 5"."""
    runs = ([number for _, number in run] for _, run in groupby(enumerate(numbers), lambda each: each[1] - each[0]))
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _title(part: Json) -> str:
    return f"{part['descriptor_type']} {part['descriptor_index']}"


def _branch(part: Json, parts: Parts, verbose: bool) -> Branch:
    descriptor, state = part["descriptor"] or {}, part["state"]
    describe = _NOTES.get(part["descriptor_type"])
    notes = [*(describe(descriptor, state, parts) if describe else ()), *_counters(state)]
    if verbose:
        notes += _every_field(descriptor)
    return Branch([Span(_title(part), BOLD), f" {quoted(part['name'])}" if part["name"] else ""], _lines(notes))


def _text(fields: Json, key: str) -> object:
    value = fields.get(f"{key}_text", fields.get(key))
    if isinstance(value, dict):
        return f"({_joined(f'{label} {text}' for label, text in _every_field(value))})"
    if isinstance(value, list):
        return "; ".join(str(_text({"": item}, "")) for item in value)
    return value


def _every_field(fields: Json) -> Iterator[Note]:
    hidden = "descriptor_type", "descriptor_index"
    return ((key, _text(fields, key)) for key in fields if not key.endswith("_text") and key not in hidden)


def _counters(state: Json) -> Iterator[Note]:
    if "counters" in state:
        counters = {name: value for name, value in state["counters"].items() if not name.startswith("SIGNAL_PRESENCE")}
        yield "counters", _joined(value and f"{name} {value}" for name, value in counters.items()) or "all zero"
    if "signal_presence" in state:
        yield "signal on channels", spans(state["signal_presence"]) or "none"


def _stream(descriptor: Json, state: Json, _parts: Parts) -> Iterator[Note]:
    info, connection = state.get("stream_info", {}), state.get("connection", {})
    flags = info.get("flags_text", "").split(" | ")
    yield "format", _text(state, "stream_format") or _text(descriptor, "current_format")
    yield "supports", _text(descriptor, "formats")
    yield "redundant with stream", _text(descriptor, "redundant_streams")
    yield "state", connection.get("state")
    if talker := connection.get("talker_entity_id"):
        name = f"{quoted(connection['talker_name'])} " if connection["talker_name"] else ""
        yield "talker", f"{name}{talker}, output {connection['talker_unique_id']}"
    valid = {
        "STREAM_ID_VALID": "ID {stream_id}",
        "STREAM_DEST_MAC_VALID": "to {stream_dest_mac}",
        "STREAM_VLAN_ID_VALID": "VLAN {stream_vlan_id}",
        "MSRP_FAILURE_VALID": "MSRP failure {msrp_failure_code_text}",
    }
    yield "stream", _joined(text.format_map(info) for flag, text in valid.items() if flag in flags)
    reported = [flag for flag in flags if not flag.endswith("_VALID")]
    yield (
        "reports",
        _joined([*reported, info.get("flags_ex_text"), info.get("acmp_status") and info["acmp_status_text"]]),
    )
    if "presentation_time_offset" in state:
        yield "presentation time offset", f"{state['presentation_time_offset'] / 1e6:g} ms"


def _audio_unit(descriptor: Json, state: Json, _parts: Parts) -> Iterator[Note]:
    yield "sampling rate", _text(state, "sampling_rate") or _text(descriptor, "current_sampling_rate")
    yield "supports", _text(descriptor, "sampling_rates")


def _port(_descriptor: Json, state: Json, _parts: Parts) -> Iterator[Note]:
    """Mappings in runs of channels that go up together."""

    def step(each: tuple[int, Json]) -> tuple[int, ...]:
        position, m = each
        return m["stream_index"], m["stream_channel"] - position, m["cluster_offset"] - position, m["cluster_channel"]

    for (stream, _, _, channel), steps in groupby(enumerate(state.get("mappings", ())), step):
        run = [mapping for _, mapping in steps]
        channels, clusters = (spans([each[key] for each in run]) for key in ("stream_channel", "cluster_offset"))
        within = f", channel {channel}" if channel else ""
        yield "mapping", f"stream {stream}, channel {channels} = cluster offset {clusters}{within}"
    if state.get("mappings_complete") and not state["mappings"]:
        yield "mapping", "none"
    elif state.get("mappings") and not state["mappings_complete"]:
        yield "mapping", "there may be more"


def _interface(descriptor: Json, state: Json, _parts: Parts) -> Iterator[Note]:
    info = state.get("avb_info")
    yield "MAC", descriptor.get("mac_address")
    yield "clock identity", descriptor.get("clock_identity")
    if info:
        yield "grandmaster", f"{info['gptp_grandmaster_id']}, domain {info['gptp_domain_number']}"
        yield "link", _joined([f"delay {_text(info, 'propagation_delay')}", info.get("flags_text")])
    yield "path", " > ".join(state.get("as_path", {}).get("path_sequence", ()))


def _clock_source(descriptor: Json, _state: Json, _parts: Parts) -> Iterator[Note]:
    if descriptor:
        location = f"{_text(descriptor, 'clock_source_location_type')} {descriptor['clock_source_location_index']}"
        yield "type", f"{_text(descriptor, 'clock_source_type')}, at {location}"


def _clock_domain(descriptor: Json, state: Json, parts: Parts) -> Iterator[Note]:
    index = state.get("clock_source_index", descriptor.get("clock_source_index"))
    if index is not None:
        name = parts.get(("CLOCK_SOURCE", index), {}).get("name")
        yield "clock source", f"{index} {quoted(name)}" if name else index
    yield "may use", spans(descriptor.get("clock_sources", ()))


def _control(descriptor: Json, state: Json, _parts: Parts) -> Iterator[Note]:
    yield "type", _text(descriptor, "control_type")
    latest = _text(state, "current_values") or _text(state, "current") or state.get("values")
    details = descriptor.get("value_details")
    details = details if isinstance(details, dict) else {}
    described = [each for each in [details, *details.get("values", ())] if isinstance(each, dict) and "current" in each]
    yield "value", latest or ", ".join(str(_text(each, "current")) for each in described)


def _locale(descriptor: Json, _state: Json, _parts: Parts) -> Iterator[Note]:
    yield "locale", descriptor.get("locale_identifier")


_NOTES: dict[str, Callable[[Json, Json, Parts], Iterator[Note]]] = {
    "STREAM_INPUT": _stream,
    "STREAM_OUTPUT": _stream,
    "AUDIO_UNIT": _audio_unit,
    "STREAM_PORT_INPUT": _port,
    "STREAM_PORT_OUTPUT": _port,
    "AVB_INTERFACE": _interface,
    "CLOCK_SOURCE": _clock_source,
    "CLOCK_DOMAIN": _clock_domain,
    "CONTROL": _control,
    "LOCALE": _locale,
}
