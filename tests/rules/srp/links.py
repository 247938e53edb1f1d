"""Links for scenarios, whose ends repeat what they declare."""

from avdecc_analyze.rules import catalogue
from tests.avb import JOIN_IN, bridge, declare, domain, listen, station

OURS = [name for name, rule in catalogue().items() if ".rules.srp." in rule.check.__module__]


def found(net):
    """What the rules on reservations and addresses find, as (rule, severity)."""
    return [(each.rule, each.severity) for each in net.findings(select=OURS)]


def stations(net):
    """A talker, a bridge and a listener, none of which sends AVDECC."""
    return station(net, "020000001001"), bridge(net), station(net, "020000002001")


def repeat(net, seconds, *actions, every=1, alive=()):
    for _ in range(round(seconds / every)):
        for action in actions:
            action()
        net.wait(every, *alive)


def link(upstream, downstream, stream, state=2, **talker):
    """One round of a link that carries a reservation. With no state, nobody listens."""

    def declare_all():
        domain(upstream)
        domain(downstream)
        declare(upstream, stream, JOIN_IN, **talker)
        if state:
            listen(downstream, stream, state, JOIN_IN)

    return declare_all
