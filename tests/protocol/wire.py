"""PDUs from hex, made without the encoder."""

TARGET, CONTROLLER = 0x020000FFFE000A01, 0x020000000C010001


def zeros(count):
    return "00" * count


def aecp(message_type, body, status=0):
    data = bytes.fromhex(f"{CONTROLLER:016x} 0007 {body}")
    return bytes.fromhex(f"fb {message_type:02x} {status << 11 | len(data):04x} {TARGET:016x}") + data


def aem_pdu(command, payload, response=True, status=0):
    return aecp(int(response), f"{command:04x} {payload}", status)


def mvu_pdu(command, payload, response=True):
    return aecp(6 + response, f"001bc50ac100 {command:04x} {payload}")


def described(descriptor):
    return aem_pdu(4, f"0000 0000 {descriptor}")


def kinds(pdu):
    return [problem.kind.value for problem in pdu.problems]
