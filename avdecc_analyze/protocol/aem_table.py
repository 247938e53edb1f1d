"""Which payloads each AEM command has. A command that is not listed has no known layout, and stays Opaque."""

from avdecc_analyze.protocol import aem
from avdecc_analyze.protocol.enums import AemCommand
from avdecc_analyze.protocol.records import Empty, Record
from avdecc_analyze.protocol.wire import Shapes


def _same(payload: type[Record]) -> Shapes:
    return Shapes(payload, payload)


AEM_PAYLOADS: dict[int, Shapes] = {
    **aem.DYNAMIC_INFO_PAYLOADS,
    AemCommand.ACQUIRE_ENTITY: _same(aem.AcquireEntity),
    AemCommand.LOCK_ENTITY: _same(aem.LockEntity),
    AemCommand.ENTITY_AVAILABLE: Shapes(Empty, aem.EntityAvailable),
    AemCommand.CONTROLLER_AVAILABLE: _same(Empty),
    AemCommand.READ_DESCRIPTOR: Shapes(aem.ReadDescriptorCommand, aem.ReadDescriptorResponse, echoes=True),
    AemCommand.WRITE_DESCRIPTOR: _same(aem.WriteDescriptor),
    AemCommand.SET_CONFIGURATION: _same(aem.Configuration),
    AemCommand.SET_STREAM_FORMAT: _same(aem.StreamFormatPayload),
    AemCommand.SET_VIDEO_FORMAT: _same(aem.VideoFormat),
    AemCommand.SET_SENSOR_FORMAT: _same(aem.SensorFormat),
    AemCommand.SET_STREAM_INFO: _same(aem.StreamInfo),
    AemCommand.SET_NAME: _same(aem.Name),
    AemCommand.SET_ASSOCIATION_ID: _same(aem.AssociationId),
    AemCommand.SET_SAMPLING_RATE: _same(aem.SamplingRate),
    AemCommand.SET_CLOCK_SOURCE: _same(aem.ClockSource),
    AemCommand.SET_CONTROL: _same(aem.ControlValues),
    AemCommand.GET_CONTROL: Shapes(aem.DescriptorRef, aem.ControlValues),
    AemCommand.INCREMENT_CONTROL: Shapes(aem.ControlStep, aem.ControlValues),
    AemCommand.DECREMENT_CONTROL: Shapes(aem.ControlStep, aem.ControlValues),
    AemCommand.SET_SIGNAL_SELECTOR: _same(aem.SignalSelector),
    AemCommand.SET_MIXER: _same(aem.ControlValues),
    AemCommand.GET_MIXER: Shapes(aem.DescriptorRef, aem.ControlValues),
    AemCommand.SET_MATRIX: _same(aem.MatrixValues),
    AemCommand.GET_MATRIX: Shapes(aem.MatrixRegion, aem.MatrixValues),
    AemCommand.START_STREAMING: _same(aem.DescriptorRef),
    AemCommand.STOP_STREAMING: _same(aem.DescriptorRef),
    AemCommand.REGISTER_UNSOLICITED_NOTIFICATION: _same(aem.Registration),
    AemCommand.DEREGISTER_UNSOLICITED_NOTIFICATION: _same(Empty),
    AemCommand.IDENTIFY_NOTIFICATION: _same(aem.DescriptorRef),
    AemCommand.GET_AVB_INFO: Shapes(aem.DescriptorRef, aem.AvbInfo),
    AemCommand.GET_AS_PATH: Shapes(aem.AsPathCommand, aem.AsPath),
    AemCommand.REBOOT: _same(aem.DescriptorRef),
    AemCommand.GET_AUDIO_MAP: Shapes(aem.MapRef, aem.AudioMap),
    AemCommand.ADD_AUDIO_MAPPINGS: _same(aem.AudioMappings),
    AemCommand.REMOVE_AUDIO_MAPPINGS: _same(aem.AudioMappings),
    AemCommand.GET_VIDEO_MAP: Shapes(aem.MapRef, aem.VideoMap),
    AemCommand.ADD_VIDEO_MAPPINGS: _same(aem.VideoMappings),
    AemCommand.REMOVE_VIDEO_MAPPINGS: _same(aem.VideoMappings),
    AemCommand.GET_SENSOR_MAP: Shapes(aem.MapRef, aem.SensorMap),
    AemCommand.ADD_SENSOR_MAPPINGS: _same(aem.SensorMappings),
    AemCommand.REMOVE_SENSOR_MAPPINGS: _same(aem.SensorMappings),
    AemCommand.START_OPERATION: _same(aem.StartOperation),
    AemCommand.ABORT_OPERATION: _same(aem.AbortOperation),
    AemCommand.OPERATION_STATUS: _same(aem.OperationStatus),
    AemCommand.SET_MEMORY_OBJECT_LENGTH: _same(aem.MemoryObjectLength),
    AemCommand.SET_STREAM_BACKUP: _same(aem.StreamBackup),
    AemCommand.GET_DYNAMIC_INFO: _same(aem.DynamicInfo),
    AemCommand.SET_MAX_TRANSIT_TIME: _same(aem.MaxTransitTime),
    AemCommand.GET_MAX_TRANSIT_TIME: Shapes(aem.DescriptorRef, aem.MaxTransitTime),
}
