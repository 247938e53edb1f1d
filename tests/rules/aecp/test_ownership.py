from avdecc_analyze.protocol.aem.commands import AcquireEntity, LockEntity, Name, NameRef
from avdecc_analyze.protocol.avdecc.enums import AcmpMessage, AcmpStatus, AemCommand, AemStatus, MvuCommand
from avdecc_analyze.protocol.avdecc.flags import AcquireFlags, LockFlags
from avdecc_analyze.protocol.avdecc.mvu import StreamInputRef
from tests.models import REDUNDANT
from tests.rules.answers import found
from tests.rules.cases import case
from tests.scenario import SILENCE, Net

LOCKED = AemStatus.ENTITY_LOCKED


def lock(controller, device, holder=None, **fields):
    controller.ask(
        device, AemCommand.LOCK_ENTITY, LockEntity(), LockEntity(locked_id=(holder or controller).id), **fields
    )
    return device


def rename(controller, device, status=0):
    controller.ask(device, AemCommand.SET_NAME, Name(name="x"), status=status)
    return device


@case("lock-not-enforced")
def test_change_while_locked(net, fault):
    return rename(net.add_controller(), lock(net.controller, net.milan()), 0 if fault else LOCKED)


def test_an_expired_or_perhaps_released_lock_blocks_nothing():
    net = Net()
    expired, released = lock(net.controller, net.milan()), net.milan()
    net.wait(59, expired, released)
    rename(net.add_controller(), expired)
    net.controller.ask(
        lock(net.controller, released), AemCommand.LOCK_ENTITY, LockEntity(flags=LockFlags.UNLOCK), SILENCE
    )
    rename(net.add_controller(), released)
    assert net.faults(select=["lock-*"]) == []


@case("lock-not-enforced-mvu")
def test_mvu_unbind_while_locked(net, fault):
    device = lock(net.controller, net.milan(version="1.3"))
    net.add_controller().ask(device, MvuCommand.UNBIND_STREAM, StreamInputRef(), status=0 if fault else LOCKED)


@case("lock-not-enforced-bind")
def test_unbind_while_locked(net, fault):
    device = lock(net.controller, net.milan())
    command = net.add_controller().acmp(AcmpMessage.DISCONNECT_RX_COMMAND, device)
    device.reply(command, status=0 if fault else AcmpStatus.CONTROLLER_NOT_AUTHORIZED)


@case("acquire-not-enforced")
def test_change_while_acquired(net, fault):
    device = net.ieee()
    net.controller.ask(device, AemCommand.ACQUIRE_ENTITY, AcquireEntity(), AcquireEntity(owner_id=net.controller.id))
    net.wait(100, device)
    return rename(net.add_controller(), device, 0 if fault else AemStatus.ENTITY_ACQUIRED)


@case("ownership-granted-twice")
def test_two_locks(net, fault):
    device, other = lock(net.controller, net.milan()), net.add_controller()
    return lock(other, device) if fault else lock(other, device, net.controller, status=LOCKED)


@case("ownership-holder-named")
def test_refusal_names_the_asker(net, fault):
    device, other = lock(net.controller, net.milan()), net.add_controller()
    lock(other, device, other if fault else net.controller, status=LOCKED)


@case("lock-not-expired")
def test_lock_after_a_minute(net, fault):
    device, other = lock(net.controller, net.milan()), net.add_controller()
    net.wait(63, device)
    return lock(other, device, net.controller, status=LOCKED) if fault else lock(other, device)


@case("ownership-refusal-wrong")
def test_the_holder_is_refused(net, fault):
    rename(net.controller if fault else net.add_controller(), lock(net.controller, net.milan()), LOCKED)


@case("ownership-refusal-wrong")
def test_a_read_is_refused(net, fault):
    device = lock(net.controller, net.milan())
    other = net.add_controller()
    other.ask(device, AemCommand.GET_NAME, NameRef(), Name(), status=LOCKED * fault)
    rename(other, device, LOCKED)


def unlock(controller, device, holder=0, **fields):
    question, answer = LockEntity(flags=LockFlags.UNLOCK), LockEntity(flags=LockFlags.UNLOCK, locked_id=holder)
    controller.ask(device, AemCommand.LOCK_ENTITY, question, answer, **fields)
    return device


@case("lock-not-expired")
def test_still_locked_after_the_unlock(net, fault):
    device, other = unlock(net.controller, lock(net.controller, net.milan())), net.add_controller()
    rename(other, rename(other, device, LOCKED * fault), LOCKED * fault)
    assert len(net.faults()) == fault
    return device


@case("lock-not-expired")
def test_still_locked_after_a_power_cycle(net, fault):
    device = lock(net.controller, net.milan())
    device.advertise()
    device.restart()
    return rename(net.add_controller(), device, LOCKED * fault)


def test_a_lock_may_be_taken_again_though_the_response_is_lost():
    net = Net()
    device = unlock(net.controller, lock(net.controller, net.milan()))
    net.controller.ask(device, AemCommand.LOCK_ENTITY, LockEntity(), SILENCE)
    rename(net.add_controller(), device, LOCKED)
    assert net.faults() == []


@case("ownership-released-by-another")
def test_a_query_unlocks(net, fault):
    device, other = lock(net.controller, net.milan()), net.add_controller()
    return unlock(other, device) if fault else unlock(other, device, net.controller.id, status=LOCKED)


def test_the_holder_may_have_unlocked_it_by_the_other_network():
    net = Net()
    device = lock(net.controller, net.milan(**REDUNDANT))
    lock(net.add_controller(), rename(net.add_controller(), device))
    assert net.faults() == []


def test_a_third_controller_may_have_locked_it_unseen():
    net = Net()
    device = unlock(net.controller, lock(net.controller, net.milan()))
    rename(net.add_controller(), device, LOCKED)
    net.add_controller().advertise()
    assert found(net, "lock-not-expired") == []


def contest(net, *, checks, flags=0):
    """A second controller is refused the acquisition."""
    device, owner, rival = net.ieee(), net.controller, net.add_controller()
    owner.ask(device, AemCommand.ACQUIRE_ENTITY, AcquireEntity(flags), AcquireEntity(owner_id=owner.id))
    net.wait(3)
    command = rival.command(device, AemCommand.ACQUIRE_ENTITY, AcquireEntity())
    if checks:
        device.ask(owner, AemCommand.CONTROLLER_AVAILABLE)
    device.respond(rival, command, AcquireEntity(owner_id=owner.id), status=AemStatus.ENTITY_ACQUIRED)
    return device


@case("acquire-owner-not-checked")
def test_refused_without_asking_the_owner(net, fault):
    return contest(net, checks=not fault)


def test_a_persistent_owner_is_not_asked():
    net = Net()
    contest(net, checks=False, flags=AcquireFlags.PERSISTENT)
    assert net.faults() == []
