from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class UpdateRule(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    UPDATE_RULE_UNSPECIFIED: _ClassVar[UpdateRule]
    UPDATE_RULE_RVQ: _ClassVar[UpdateRule]
    UPDATE_RULE_RA: _ClassVar[UpdateRule]
    UPDATE_RULE_DIRECTION: _ClassVar[UpdateRule]
    UPDATE_RULE_FIXED: _ClassVar[UpdateRule]
    UPDATE_RULE_WRITE: _ClassVar[UpdateRule]
UPDATE_RULE_UNSPECIFIED: UpdateRule
UPDATE_RULE_RVQ: UpdateRule
UPDATE_RULE_RA: UpdateRule
UPDATE_RULE_DIRECTION: UpdateRule
UPDATE_RULE_FIXED: UpdateRule
UPDATE_RULE_WRITE: UpdateRule

class CodebookSetup(_message.Message):
    __slots__ = ("rule", "size", "groups", "directions", "step_codes", "seed", "direction_seed", "initial_codes", "crc_bits", "resync_blocks", "levels", "probes")
    RULE_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    DIRECTIONS_FIELD_NUMBER: _ClassVar[int]
    STEP_CODES_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    DIRECTION_SEED_FIELD_NUMBER: _ClassVar[int]
    INITIAL_CODES_FIELD_NUMBER: _ClassVar[int]
    CRC_BITS_FIELD_NUMBER: _ClassVar[int]
    RESYNC_BLOCKS_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    PROBES_FIELD_NUMBER: _ClassVar[int]
    rule: UpdateRule
    size: int
    groups: int
    directions: int
    step_codes: int
    seed: int
    direction_seed: int
    initial_codes: bytes
    crc_bits: int
    resync_blocks: int
    levels: bytes
    probes: int
    def __init__(self, rule: _Optional[_Union[UpdateRule, str]] = ..., size: _Optional[int] = ..., groups: _Optional[int] = ..., directions: _Optional[int] = ..., step_codes: _Optional[int] = ..., seed: _Optional[int] = ..., direction_seed: _Optional[int] = ..., initial_codes: _Optional[bytes] = ..., crc_bits: _Optional[int] = ..., resync_blocks: _Optional[int] = ..., levels: _Optional[bytes] = ..., probes: _Optional[int] = ...) -> None: ...

class Start(_message.Message):
    __slots__ = ("first_episode", "lanes", "blocks")
    FIRST_EPISODE_FIELD_NUMBER: _ClassVar[int]
    LANES_FIELD_NUMBER: _ClassVar[int]
    BLOCKS_FIELD_NUMBER: _ClassVar[int]
    first_episode: int
    lanes: int
    blocks: int
    def __init__(self, first_episode: _Optional[int] = ..., lanes: _Optional[int] = ..., blocks: _Optional[int] = ...) -> None: ...

class Frames(_message.Message):
    __slots__ = ("block", "bits", "payload")
    BLOCK_FIELD_NUMBER: _ClassVar[int]
    BITS_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    block: int
    bits: int
    payload: bytes
    def __init__(self, block: _Optional[int] = ..., bits: _Optional[int] = ..., payload: _Optional[bytes] = ...) -> None: ...
