"""Milan's vendor unique commands (7.4, and those of 1.2 and 1.3)."""

from msgspec.structs import replace

from avdecc_analyze.protocol.avdecc import mvu
from avdecc_analyze.protocol.avdecc.enums import MvuCommand as Command
from avdecc_analyze.protocol.avdecc.enums import MvuStatus as Status
from avdecc_analyze.protocol.avdecc.flags import BindStreamFlags, MediaClockReferenceFlags, MilanFeatures

from .queries import key_of


def input_info(sink):
    return mvu.StreamInputInfoEx(0, *sink.key, *sink.source, *sink.probing)


def _milan_info(request):
    device = request.device
    version = device.edition.milan
    number = version[0] << 24 | version[1] << 16
    request.answer(
        mvu.MilanInfo(
            protocol_version=1,
            features_flags=device.habits.features,
            certification_version=number * (device.number % 2),
            specification_version=number if device.habits.states_version else None,
        )
    )


def _system_id(request):
    device, changed = request.device, None
    latest = device.edition.milan >= (1, 3)
    blank = mvu.SystemUniqueId(0, None, 0, "") if latest else mvu.SystemUniqueId(0, 0)
    current = device.saved.setdefault("system", blank)
    if request.command == Command.SET_SYSTEM_UNIQUE_ID:
        if device.ownership.bars(request.controller):
            request.answer(current, Status.ENTITY_LOCKED)
            return
        changed = current != request.payload
        current = device.saved["system"] = request.payload
    request.answer(current, changed=changed)


def _clock_reference(request):
    device, payload, changed = request.device, request.payload, None
    default = mvu.MediaClockReferenceInfo(0, sum(MediaClockReferenceFlags), default_mcr_prio=128, user_mcr_prio=128)
    before = current = device.saved.setdefault("clock reference", default)
    if request.command == Command.SET_MEDIA_CLOCK_REFERENCE_INFO:
        if device.ownership.bars(request.controller):
            request.answer(current, Status.ENTITY_LOCKED)
            return
        if payload.flags & MediaClockReferenceFlags.USER_MCR_PRIO_VALID:
            current = replace(current, user_mcr_prio=payload.user_mcr_prio)
        if payload.flags & MediaClockReferenceFlags.MEDIA_CLOCK_DOMAIN_NAME_VALID:
            current = replace(current, media_clock_domain_name=payload.media_clock_domain_name)
        device.saved["clock reference"], changed = current, current != before
    request.answer(current, changed=changed)


def _input_info(request):
    if sink := request.device.ends.get(key_of(request.payload)):
        request.answer(input_info(sink))
    else:
        request.answer(mvu.StreamInputInfoEx(0, *key_of(request.payload)), Status.NO_SUCH_DESCRIPTOR)


def _bind(request):
    payload, sink = request.payload, request.device.ends.get(key_of(request.payload))
    if not sink:
        request.answer(status=Status.NO_SUCH_DESCRIPTOR)
    elif request.device.ownership.bars(request.controller):
        request.answer(status=Status.ENTITY_LOCKED)
    elif request.command == Command.UNBIND_STREAM:
        request.answer(changed=sink.running)
        sink.unbind()
    else:
        request.answer(changed=True)
        source = payload.talker_entity_id, payload.talker_stream_index
        sink.bind(request.controller, source, bool(payload.flags & BindStreamFlags.STREAMING_WAIT))


def serve(request):
    edition, habits = request.device.edition, request.device.habits
    binds = habits.features & MilanFeatures.MVU_BINDING
    handler, implemented = {
        Command.GET_MILAN_INFO: (_milan_info, edition.milan and request.device.configuration.plan.milan),
        Command.SET_SYSTEM_UNIQUE_ID: (_system_id, edition.milan >= (1, 3)),
        Command.GET_SYSTEM_UNIQUE_ID: (_system_id, habits.optional_mvu),
        Command.GET_MEDIA_CLOCK_REFERENCE_INFO: (_clock_reference, habits.optional_mvu),
        Command.SET_MEDIA_CLOCK_REFERENCE_INFO: (_clock_reference, habits.optional_mvu),
        Command.BIND_STREAM: (_bind, binds),
        Command.UNBIND_STREAM: (_bind, binds),
        Command.GET_STREAM_INPUT_INFO_EX: (_input_info, edition.milan >= (1, 3)),
    }[request.command]
    if implemented:
        handler(request)
    else:
        request.answer(status=Status.NOT_IMPLEMENTED)
