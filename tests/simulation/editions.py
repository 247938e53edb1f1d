"""The editions that a device can follow, and the choices that they leave to its maker."""

from dataclasses import dataclass

from avdecc_analyze.protocol.avdecc.flags import MilanFeatures


@dataclass(frozen=True)
class Edition:
    name: str
    milan: tuple = ()
    ieee_2021: bool = False


IEEE_2013 = Edition("IEEE 2013")
IEEE_2021 = Edition("IEEE 2021", ieee_2021=True)
MILAN_1_0 = Edition("Milan 1.0", (1, 0))
MILAN_1_1 = Edition("Milan 1.1", (1, 1))
MILAN_1_2 = Edition("Milan 1.2", (1, 2), ieee_2021=True)
MILAN_1_3 = Edition("Milan 1.3", (1, 3), ieee_2021=True)
EDITIONS = (IEEE_2013, IEEE_2021, MILAN_1_0, MILAN_1_1, MILAN_1_2, MILAN_1_3, MILAN_1_3)


class Habits:
    """What one firmware does wherever it has the choice."""

    def __init__(self, dice, edition, redundant):
        chance, later = dice.chance, edition.milan >= (1, 2)
        self.slowness = dice.choice((0, 0, 0.05, 0.3))  # how often an answer takes up to all the time it may
        self.in_progress = dice.choice((0, 0, 0.15))
        self.notifies_requester = edition in (MILAN_1_0, MILAN_1_1) and chance(0.5)
        self.notifies_no_change = chance(0.5)
        self.notifies_probing = later or chance(0.5)
        self.registrations = 16 if later else dice.choice((1, 2, 16))
        self.evicts = chance(0.5)
        self.declares_on_demand = later and chance(0.6)
        self.asks_failed = chance(0.5)
        self.ignores_wrong_port = chance(0.5)
        self.fills_undefined = chance(0.5)
        self.replaces_mappings = chance(0.5)
        self.guards_sampling_rate = chance(0.5)
        self.counts_frames = chance(0.1)
        self.path_has_self = chance(0.5)
        self.starts_as_grandmaster = chance(0.3)
        self.long_stream_info = edition.ieee_2021 and (not edition.milan or edition is MILAN_1_3)
        self.optional_mvu = edition.milan >= (1, 3) or (later and chance(0.5))
        self.owner_guards_acmp = edition is not IEEE_2013 or chance(0.5)
        self.fast_connect = chance(0.6)
        self.valid_time = 10 if edition.milan else dice.choice((2, 5, 10, 31))
        self.keeps_same_binding = later or (edition is MILAN_1_1 and chance(0.5))  # by its first corrigendum
        self.latency_always_valid = bool(edition.milan) and chance(0.3)  # as certified devices have it
        self.states_version = edition is MILAN_1_3 or (later and chance(0.3))
        self.advertises_configuration = edition.ieee_2021 and chance(0.6)
        self.advertises_identify = edition is not MILAN_1_3 or chance(0.5)
        self.sets_stream_info = edition is not MILAN_1_3 or chance(0.5)
        self.tells_of_deregistration = edition is IEEE_2021 and chance(0.5)
        self.refuses_records = dice.choice((None, None, "with their data", "with no data"))
        self.follows_clock_input = False  # its counters show the state of its clock input and of gPTP
        self.features = MilanFeatures.REDUNDANCY * redundant
        self.features |= MilanFeatures.TALKER_DYNAMIC_MAPPINGS_WHILE_RUNNING * (later and chance(0.3))
        if edition is MILAN_1_3:
            self.features |= MilanFeatures.MVU_BINDING * chance(0.7)
            self.features |= MilanFeatures.TALKER_SIGNAL_PRESENCE * chance(0.5)
