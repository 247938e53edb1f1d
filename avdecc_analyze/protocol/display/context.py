"""What the presentation would like to know beyond the PDU in hand."""

from avdecc_analyze.protocol.aem.descriptors import Descriptor


class Context:
    """It knows nothing. A caller overrides the methods for what it has learnt from the capture so far."""

    def entity_name(self, entity_id: int) -> str | None:
        return None

    def is_milan(self, entity_id: int) -> bool:
        """Whether to use Milan's names (BIND_RX, PROBE_TX, BOUND) for this entity."""
        return False

    def is_early_milan(self, entity_id: int) -> bool | None:
        """Whether its STREAM_OUTPUT counters are those of Milan before 1.3. With None, their valid bits decide."""
        return None

    def descriptor(self, entity_id: int, descriptor_type: int, descriptor_index: int) -> Descriptor | None:
        """A descriptor of the current configuration. A control's, mixer's or matrix's says how to read its values."""
        return None

    def localized_string(self, entity_id: int, offset: int, index: int) -> str | None:
        """String `index` of the STRINGS descriptor that is `offset` after the locale's base_strings."""
        return None


NO_CONTEXT = Context()
