"""The payloads of the authentication and encryption commands."""

from __future__ import annotations

from typing import Annotated

from avdecc_analyze.protocol.aem.commands import DescriptorRef
from avdecc_analyze.protocol.schema.fields import AUTO, BOTH_EDITIONS, IN_2021, U8, U16, Array, Data, Eui64, Form, Hex64
from avdecc_analyze.protocol.schema.records import Record


class KeyId(Record):
    key_id: Eui64 = 0


class Key(KeyId):
    """key_type and key_length are as in IEEE 2021. IEEE 2013 packs them otherwise, so `key` does not rest on them."""

    key_type: U8 = 0
    key_length: U16 = 0
    reserved: U8 = 0
    key: Annotated[bytes, Data()] = b""


class Keychain(Record):
    keychain_id: U16 = 0


class KeyListCommand(Keychain):
    FORMS = BOTH_EDITIONS

    reserved: Annotated[U16 | None, IN_2021] = None


class KeyList(Keychain):
    number_of_keys: U16 = 0


class KeychainKey(Keychain):
    reserved: U16 = 0
    key_id: Eui64 = 0


class KeychainListCommand(Keychain):
    list_index: U16 = 0


class KeychainList(KeychainListCommand):
    number_of_lists: U16 = 0
    number_of_keys: U16 = AUTO
    key_ids: Annotated[tuple[Eui64, ...], Array("number_of_keys")] = ()


class Identity(KeyId):
    signature: Annotated[bytes, Data()] = b""


class Token(Record):
    token_length: U16 = AUTO
    reserved: U16 = 0
    authentication_token: Annotated[bytes, Data("token_length")] = b""


class Authenticate(DescriptorRef):
    token_length: U16 = AUTO
    reserved: U16 = 0
    authentication_token: Annotated[bytes, Data("token_length")] = b""


class StreamEncryption(DescriptorRef):
    key_id: Eui64 = 0


class NonceCommand(Record):
    FORMS = (Form.IEEE_2021,)

    controller_nonce: Hex64 = 0


class Nonces(NonceCommand):
    target_nonce: Hex64 = 0


class NonceKeyId(Nonces):
    key_id: Eui64 = 0


class NonceKey(NonceKeyId):
    key_type: U8 = 0
    key_length: U16 = AUTO
    reserved: U8 = 0
    key: Annotated[bytes, Data("key_length")] = b""
