"""Which network each port, stream and frame belongs to, and which of the networks the capture shows.

A network has the number of the interface by which a redundant device is on it. The capture's own interfaces say
little: one network may be tapped twice, and mergecap joins two into one.
"""

from msgspec import Struct, field

from avdecc_analyze.capture.items import Frame
from avdecc_analyze.engine.bus import Bus
from avdecc_analyze.engine.directory import MAX_MACS, NO_ID, Directory
from avdecc_analyze.engine.entity import Entity
from avdecc_analyze.engine.tolerances import SECOND
from avdecc_analyze.engine.visibility import Visibility
from avdecc_analyze.machines.adp.discovery import Advertisement
from avdecc_analyze.machines.aem.descriptors import Models
from avdecc_analyze.machines.aem.model import DescriptorFound
from avdecc_analyze.machines.aem.static_models import StaticModels
from avdecc_analyze.protocol.aem.descriptors import AvbInterfaceDescriptor, ConfigurationDescriptor, StreamDescriptor
from avdecc_analyze.protocol.avdecc.enums import DescriptorType
from avdecc_analyze.protocol.avdecc.flags import EntityCapabilities

PRIMARY, SECONDARY = 0, 1
NAMES = {PRIMARY: "primary", SECONDARY: "secondary"}
MAX_PORTS = 50_000
_ADVERTISES_WITHIN = 10 * SECOND
_AVB_INTERFACE = DescriptorType.AVB_INTERFACE
_INDEX_VALID = int(EntityCapabilities.AEM_INTERFACE_INDEX_VALID)


class _Ports(Struct):
    macs: dict[int, bytes] = field(default_factory=dict)  # by interface index
    clocks: dict[int, int] = field(default_factory=dict)  # each interface's clock_identity, by its descriptor
    count: int = 0  # by its descriptors; 0 until they are read


class Networks:
    def __init__(
        self, bus: Bus, directory: Directory, visibility: Visibility, models: Models, static_models: StaticModels
    ) -> None:
        self._bus = bus
        self._directory = directory
        self._visibility = visibility
        self._models = models
        self._static_models = static_models
        self._ports = bus.limits.per_entity(_Ports)
        self._shown: dict[int, tuple[int, int]] = {}  # the first and the latest advertisement on each network
        self._grandmasters: dict[bytes, int] = {}  # by port
        self._led: dict[int, set[int]] = {}  # by grandmaster: the networks on which redundant devices have named it
        bus.on(Advertisement, self._advertised)
        bus.on(DescriptorFound, self._read, [_AVB_INTERFACE, DescriptorType.CONFIGURATION])

    @property
    def shown(self) -> list[int]:
        """The networks from which the capture holds an advertisement."""
        return sorted(self._shown)

    def redundant(self, entity: Entity) -> bool | None:
        """Whether it has a second interface. None if nothing says."""
        count = self._ports[entity].count
        if count > 1 or entity.may_be_redundant:
            return True
        return False if count or entity.profile.features is not None else None

    def ports(self, entity: Entity) -> dict[int, bytes]:
        """The MAC address of each of its interfaces, as far as it is known."""
        return self._ports[entity].macs or dict(enumerate(entity.macs[:1]))

    def clocks(self, entity: Entity) -> dict[int, int]:
        """The clock identities that it states, or would make from its addresses or its ID, with their interfaces."""
        found = {} if entity.entity_id is None else {entity.entity_id: 0}
        for index, mac in (*((0, each) for each in entity.macs), *self.ports(entity).items()):
            found[int.from_bytes(mac[:3] + b"\xff\xfe" + mac[3:])] = index
        return found | {identity: index for index, identity in reversed(self._ports[entity].clocks.items())}

    def is_own_clock(self, entity: Entity, identity: int) -> bool:
        """Some also make one from an address and two more bytes."""
        return identity in self.clocks(entity) or identity.to_bytes(8)[:6] in entity.macs

    def interface_at(self, entity: Entity, mac: bytes) -> int | None:
        return next((index for index, each in self.ports(entity).items() if each == mac), None)

    def interface_of(self, entity: Entity, descriptor_type: int, index: int) -> int | None:
        """The interface of a stream: by its descriptor, or by that of another entity of the same model."""
        model = self._models.of[entity]
        if stream := self._static_models.descriptor(entity, model, StreamDescriptor, descriptor_type, index):
            return stream.avb_interface_index
        return None if self.redundant(entity) else 0

    def port_of(self, entity: Entity, descriptor_type: int, index: int) -> bytes | None:
        """The MAC address of a stream's interface."""
        interface = self.interface_of(entity, descriptor_type, index)
        return None if interface is None else self.ports(entity).get(interface)

    def of(self, mac: bytes) -> int | None:
        """The network of a port: by its own index, a redundant device that it talks to, or its grandmaster."""
        if (own := self._own(mac)) is not None:
            return own
        if (partner := self._visibility.partners.get(mac)) and (shared := self._own(partner)) is not None:
            return shared
        led = self._led.get(self._grandmasters.get(mac, 0), ())
        return next(iter(led)) if len(led) == 1 else None

    def together(self, one: Frame, other: Frame) -> bool | None:
        """Whether two frames were on the same network. None if the capture cannot tell."""
        if one.source == other.source:
            return True
        first, second = self.of(one.source), self.of(other.source)
        if first is not None and second is not None:
            return first == second
        if (ours := self._grandmasters.get(one.source)) and (theirs := self._grandmasters.get(other.source)):
            return ours == theirs or None
        return True if len(self._shown) < 2 and one.interface == other.interface else None

    def shows(self, entity: Entity, interface: int, time: int) -> bool:
        """Whether the capture holds the multicast of the network that an interface is on, at this time."""
        if not self.redundant(entity):
            return True  # or the entity would not be in the capture
        first, latest = self._shown.get(interface, (None, 0))
        return first is not None and first - _ADVERTISES_WITHIN <= time <= latest + _ADVERTISES_WITHIN

    def hidden(self, entity: Entity, time: int) -> bool | None:
        """Whether it is also on a network that the capture does not show. None if nothing says."""
        redundant = self.redundant(entity)
        return redundant and not (self.shows(entity, PRIMARY, time) and self.shows(entity, SECONDARY, time))

    def follows(self, mac: bytes, grandmaster: int) -> None:
        """Note the grandmaster that a port has named."""
        known = mac in self._grandmasters
        if grandmaster not in NO_ID and (known or self._bus.limits.has_room(self._grandmasters, MAX_PORTS, "ports")):
            self._grandmasters[mac] = grandmaster

    def _own(self, mac: bytes) -> int | None:
        for entity in self._directory.at(mac):
            if self._ports[entity].macs and self.redundant(entity):
                return self.interface_at(entity, mac)
        return None

    def _advertised(self, event: Advertisement) -> None:
        pdu, source, now = event.pdu, event.frame.source, self._bus.now
        self.follows(source, pdu.gptp_grandmaster_id)
        if not pdu.entity_capabilities & _INDEX_VALID or (index := pdu.interface_index) >= MAX_MACS:
            return
        self._ports[event.entity].macs[index] = source
        if index or self.redundant(event.entity):
            self._shown[index] = self._shown.get(index, (now,))[0], now
            if pdu.gptp_grandmaster_id not in NO_ID and len(self._led) < MAX_PORTS:
                self._led.setdefault(pdu.gptp_grandmaster_id, set()).add(index)

    def _read(self, event: DescriptorFound) -> None:
        descriptor, ports = event.descriptor, self._ports[event.entity]
        if isinstance(descriptor, ConfigurationDescriptor):
            counts = (each.count for each in descriptor.descriptor_counts if each.descriptor_type == _AVB_INTERFACE)
            ports.count = max(ports.count, sum(counts))
        elif isinstance(descriptor, AvbInterfaceDescriptor) and descriptor.descriptor_index < MAX_MACS:
            ports.macs.setdefault(descriptor.descriptor_index, descriptor.mac_address)
            if descriptor.clock_identity not in NO_ID:
                ports.clocks[descriptor.descriptor_index] = descriptor.clock_identity
