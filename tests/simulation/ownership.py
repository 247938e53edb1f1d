"""Lock (6.4.1, 7.3.2) and, outside Milan, acquire."""

from msgspec.structs import replace

from avdecc_analyze.protocol.aem.commands import LockEntity
from avdecc_analyze.protocol.avdecc.enums import AemCommand, DescriptorType
from avdecc_analyze.protocol.avdecc.enums import AemStatus as Status
from avdecc_analyze.protocol.avdecc.flags import AcquireFlags, EntityCapabilities, LockFlags

from .world import Timer


class Ownership:
    def __init__(self, device):
        self.device = device
        self.locker = self.owner = 0
        self.owner_path = None
        self.persistent = False
        self.expiry = Timer(device)

    def bars(self, controller):
        """The status that refuses this controller a change, or 0."""
        if self.owner not in (0, controller):
            return Status.ENTITY_ACQUIRED
        return Status.ENTITY_LOCKED if self.locker not in (0, controller) else Status.SUCCESS

    def lock(self, request):
        payload, before = request.payload, self.locker
        status = self.bars(request.controller)
        if payload.descriptor_type != DescriptorType.ENTITY:
            status = Status.NOT_SUPPORTED
        elif not status and payload.flags & LockFlags.UNLOCK:
            self.locker = 0
            self.expiry.stop()
        elif not status:
            self.locker = request.controller
            self.expiry.start(60, self._expire)
        request.answer(replace(payload, locked_id=self.locker), status, changed=before != self.locker)

    def _expire(self):
        self.locker = 0
        self.device.registry.notify(AemCommand.LOCK_ENTITY, LockEntity(flags=LockFlags.UNLOCK))

    def acquire(self, request):
        device, flags = self.device, request.payload.flags
        can_persist = device.entity.entity_capabilities & EntityCapabilities.AEM_PERSISTENT_ACQUIRE_SUPPORTED
        if device.edition.milan:
            request.answer(status=Status.NOT_SUPPORTED if device.edition.milan >= (1, 2) else Status.NOT_IMPLEMENTED)
        elif flags & AcquireFlags.PERSISTENT and not can_persist:
            request.answer(status=Status.NOT_SUPPORTED)
        elif self.owner in (0, request.controller) or self.persistent or flags & AcquireFlags.RELEASE:
            self._decide(request)
        else:
            request.keep_waiting()
            owner = self.owner
            device.check_controller(owner, *self.owner_path, lambda there: self._checked(request, owner, there))

    def _checked(self, request, owner, there):
        if not there and self.owner == owner and self.locker in (0, request.controller):
            self.owner = 0
        self._decide(request)

    def _decide(self, request):
        payload, before = request.payload, self.owner
        status = self.bars(request.controller)
        if not status:
            self.owner = 0 if payload.flags & AcquireFlags.RELEASE else request.controller
            self.owner_path, self.persistent = (request.port, request.mac), payload.flags & AcquireFlags.PERSISTENT
        request.answer(replace(payload, owner_id=self.owner), status, changed=before != self.owner)
