from irs_link.v1 import link_pb2 as _link_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Measurement(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    MEASUREMENT_UNSPECIFIED: _ClassVar[Measurement]
    MEASUREMENT_GAIN: _ClassVar[Measurement]
    MEASUREMENT_POWER: _ClassVar[Measurement]

class Clock(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    CLOCK_UNSPECIFIED: _ClassVar[Clock]
    CLOCK_VIRTUAL: _ClassVar[Clock]
    CLOCK_WALL: _ClassVar[Clock]
MEASUREMENT_UNSPECIFIED: Measurement
MEASUREMENT_GAIN: Measurement
MEASUREMENT_POWER: Measurement
CLOCK_UNSPECIFIED: Clock
CLOCK_VIRTUAL: Clock
CLOCK_WALL: Clock

class ChannelDescribeRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ChannelDescription(_message.Message):
    __slots__ = ("name", "has_board", "max_sessions", "carries_writes", "steps", "instrument", "extra_reply_ms", "holds", "has_real_radios", "max_users", "has_rician", "max_subbands", "model")
    NAME_FIELD_NUMBER: _ClassVar[int]
    HAS_BOARD_FIELD_NUMBER: _ClassVar[int]
    MAX_SESSIONS_FIELD_NUMBER: _ClassVar[int]
    CARRIES_WRITES_FIELD_NUMBER: _ClassVar[int]
    STEPS_FIELD_NUMBER: _ClassVar[int]
    INSTRUMENT_FIELD_NUMBER: _ClassVar[int]
    EXTRA_REPLY_MS_FIELD_NUMBER: _ClassVar[int]
    HOLDS_FIELD_NUMBER: _ClassVar[int]
    HAS_REAL_RADIOS_FIELD_NUMBER: _ClassVar[int]
    MAX_USERS_FIELD_NUMBER: _ClassVar[int]
    HAS_RICIAN_FIELD_NUMBER: _ClassVar[int]
    MAX_SUBBANDS_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    name: str
    has_board: bool
    max_sessions: int
    carries_writes: bool
    steps: bool
    instrument: str
    extra_reply_ms: int
    holds: bool
    has_real_radios: bool
    max_users: int
    has_rician: bool
    max_subbands: int
    model: ChannelModelDescription
    def __init__(self, name: _Optional[str] = ..., has_board: bool = ..., max_sessions: _Optional[int] = ..., carries_writes: bool = ..., steps: bool = ..., instrument: _Optional[str] = ..., extra_reply_ms: _Optional[int] = ..., holds: bool = ..., has_real_radios: bool = ..., max_users: _Optional[int] = ..., has_rician: bool = ..., max_subbands: _Optional[int] = ..., model: _Optional[_Union[ChannelModelDescription, _Mapping]] = ...) -> None: ...

class ChannelModelDescription(_message.Message):
    __slots__ = ("name", "sha256", "reading", "episodes", "blocks", "users", "subbands", "antennas", "atoms", "paths", "least_deg", "most_deg", "correlation", "mean_gain", "scenario_json", "notes", "scale", "is_built_in", "seed")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SHA256_FIELD_NUMBER: _ClassVar[int]
    READING_FIELD_NUMBER: _ClassVar[int]
    EPISODES_FIELD_NUMBER: _ClassVar[int]
    BLOCKS_FIELD_NUMBER: _ClassVar[int]
    USERS_FIELD_NUMBER: _ClassVar[int]
    SUBBANDS_FIELD_NUMBER: _ClassVar[int]
    ANTENNAS_FIELD_NUMBER: _ClassVar[int]
    ATOMS_FIELD_NUMBER: _ClassVar[int]
    PATHS_FIELD_NUMBER: _ClassVar[int]
    LEAST_DEG_FIELD_NUMBER: _ClassVar[int]
    MOST_DEG_FIELD_NUMBER: _ClassVar[int]
    CORRELATION_FIELD_NUMBER: _ClassVar[int]
    MEAN_GAIN_FIELD_NUMBER: _ClassVar[int]
    SCENARIO_JSON_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    IS_BUILT_IN_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    name: str
    sha256: str
    reading: str
    episodes: int
    blocks: int
    users: int
    subbands: int
    antennas: int
    atoms: int
    paths: int
    least_deg: float
    most_deg: float
    correlation: float
    mean_gain: float
    scenario_json: str
    notes: _containers.RepeatedScalarFieldContainer[str]
    scale: str
    is_built_in: bool
    seed: int
    def __init__(self, name: _Optional[str] = ..., sha256: _Optional[str] = ..., reading: _Optional[str] = ..., episodes: _Optional[int] = ..., blocks: _Optional[int] = ..., users: _Optional[int] = ..., subbands: _Optional[int] = ..., antennas: _Optional[int] = ..., atoms: _Optional[int] = ..., paths: _Optional[int] = ..., least_deg: _Optional[float] = ..., most_deg: _Optional[float] = ..., correlation: _Optional[float] = ..., mean_gain: _Optional[float] = ..., scenario_json: _Optional[str] = ..., notes: _Optional[_Iterable[str]] = ..., scale: _Optional[str] = ..., is_built_in: bool = ..., seed: _Optional[int] = ...) -> None: ...

class ChannelRequest(_message.Message):
    __slots__ = ("setup", "start", "frames")
    SETUP_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    FRAMES_FIELD_NUMBER: _ClassVar[int]
    setup: ChannelSetup
    start: _link_pb2.Start
    frames: _link_pb2.Frames
    def __init__(self, setup: _Optional[_Union[ChannelSetup, _Mapping]] = ..., start: _Optional[_Union[_link_pb2.Start, _Mapping]] = ..., frames: _Optional[_Union[_link_pb2.Frames, _Mapping]] = ...) -> None: ...

class ChannelResponse(_message.Message):
    __slots__ = ("ready", "started", "finished", "readings")
    READY_FIELD_NUMBER: _ClassVar[int]
    STARTED_FIELD_NUMBER: _ClassVar[int]
    FINISHED_FIELD_NUMBER: _ClassVar[int]
    READINGS_FIELD_NUMBER: _ClassVar[int]
    ready: ChannelReady
    started: Pilots
    finished: Finished
    readings: _containers.RepeatedCompositeFieldContainer[Reading]
    def __init__(self, ready: _Optional[_Union[ChannelReady, _Mapping]] = ..., started: _Optional[_Union[Pilots, _Mapping]] = ..., finished: _Optional[_Union[Finished, _Mapping]] = ..., readings: _Optional[_Iterable[_Union[Reading, _Mapping]]] = ...) -> None: ...

class Reading(_message.Message):
    __slots__ = ("episode", "block", "codeword", "outputs", "gain", "unix_time_ns", "failures", "mean_power")
    EPISODE_FIELD_NUMBER: _ClassVar[int]
    BLOCK_FIELD_NUMBER: _ClassVar[int]
    CODEWORD_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    GAIN_FIELD_NUMBER: _ClassVar[int]
    UNIX_TIME_NS_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    MEAN_POWER_FIELD_NUMBER: _ClassVar[int]
    episode: int
    block: int
    codeword: int
    outputs: bytes
    gain: bytes
    unix_time_ns: int
    failures: _containers.RepeatedScalarFieldContainer[str]
    mean_power: float
    def __init__(self, episode: _Optional[int] = ..., block: _Optional[int] = ..., codeword: _Optional[int] = ..., outputs: _Optional[bytes] = ..., gain: _Optional[bytes] = ..., unix_time_ns: _Optional[int] = ..., failures: _Optional[_Iterable[str]] = ..., mean_power: _Optional[float] = ...) -> None: ...

class ChannelSetup(_message.Message):
    __slots__ = ("scenario_json", "codebook", "seed", "lanes", "clock", "time_scale", "needs", "watched", "average", "early_readings", "model", "scheme_name")
    SCENARIO_JSON_FIELD_NUMBER: _ClassVar[int]
    CODEBOOK_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    LANES_FIELD_NUMBER: _ClassVar[int]
    CLOCK_FIELD_NUMBER: _ClassVar[int]
    TIME_SCALE_FIELD_NUMBER: _ClassVar[int]
    NEEDS_FIELD_NUMBER: _ClassVar[int]
    WATCHED_FIELD_NUMBER: _ClassVar[int]
    AVERAGE_FIELD_NUMBER: _ClassVar[int]
    EARLY_READINGS_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    SCHEME_NAME_FIELD_NUMBER: _ClassVar[int]
    scenario_json: str
    codebook: _link_pb2.CodebookSetup
    seed: int
    lanes: int
    clock: Clock
    time_scale: float
    needs: Measurement
    watched: bool
    average: int
    early_readings: bool
    model: str
    scheme_name: str
    def __init__(self, scenario_json: _Optional[str] = ..., codebook: _Optional[_Union[_link_pb2.CodebookSetup, _Mapping]] = ..., seed: _Optional[int] = ..., lanes: _Optional[int] = ..., clock: _Optional[_Union[Clock, str]] = ..., time_scale: _Optional[float] = ..., needs: _Optional[_Union[Measurement, str]] = ..., watched: bool = ..., average: _Optional[int] = ..., early_readings: bool = ..., model: _Optional[str] = ..., scheme_name: _Optional[str] = ...) -> None: ...

class ChannelReady(_message.Message):
    __slots__ = ("lanes", "frame_bits", "reconfig_ns", "board_name", "antennas", "instrument", "measures", "extra_reply_ms", "average", "table_sha256", "users", "subbands")
    LANES_FIELD_NUMBER: _ClassVar[int]
    FRAME_BITS_FIELD_NUMBER: _ClassVar[int]
    RECONFIG_NS_FIELD_NUMBER: _ClassVar[int]
    BOARD_NAME_FIELD_NUMBER: _ClassVar[int]
    ANTENNAS_FIELD_NUMBER: _ClassVar[int]
    INSTRUMENT_FIELD_NUMBER: _ClassVar[int]
    MEASURES_FIELD_NUMBER: _ClassVar[int]
    EXTRA_REPLY_MS_FIELD_NUMBER: _ClassVar[int]
    AVERAGE_FIELD_NUMBER: _ClassVar[int]
    TABLE_SHA256_FIELD_NUMBER: _ClassVar[int]
    USERS_FIELD_NUMBER: _ClassVar[int]
    SUBBANDS_FIELD_NUMBER: _ClassVar[int]
    lanes: int
    frame_bits: int
    reconfig_ns: int
    board_name: str
    antennas: int
    instrument: str
    measures: Measurement
    extra_reply_ms: int
    average: int
    table_sha256: str
    users: int
    subbands: int
    def __init__(self, lanes: _Optional[int] = ..., frame_bits: _Optional[int] = ..., reconfig_ns: _Optional[int] = ..., board_name: _Optional[str] = ..., antennas: _Optional[int] = ..., instrument: _Optional[str] = ..., measures: _Optional[_Union[Measurement, str]] = ..., extra_reply_ms: _Optional[int] = ..., average: _Optional[int] = ..., table_sha256: _Optional[str] = ..., users: _Optional[int] = ..., subbands: _Optional[int] = ...) -> None: ...

class Pilots(_message.Message):
    __slots__ = ("block", "received", "data_received")
    BLOCK_FIELD_NUMBER: _ClassVar[int]
    RECEIVED_FIELD_NUMBER: _ClassVar[int]
    DATA_RECEIVED_FIELD_NUMBER: _ClassVar[int]
    block: int
    received: bytes
    data_received: bytes
    def __init__(self, block: _Optional[int] = ..., received: _Optional[bytes] = ..., data_received: _Optional[bytes] = ...) -> None: ...

class Finished(_message.Message):
    __slots__ = ("outcome", "next", "dropped")
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    NEXT_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    outcome: Outcome
    next: Pilots
    dropped: bool
    def __init__(self, outcome: _Optional[_Union[Outcome, _Mapping]] = ..., next: _Optional[_Union[Pilots, _Mapping]] = ..., dropped: bool = ...) -> None: ...

class Outcome(_message.Message):
    __slots__ = ("block", "rate_bps", "effective_rate_bps", "sounded_ns", "delivered_ns", "overhead_ns", "codes", "missed", "lateness_ns", "measured_reconfig_ns", "arrived", "lost", "applied_codes", "user_rates_bps")
    BLOCK_FIELD_NUMBER: _ClassVar[int]
    RATE_BPS_FIELD_NUMBER: _ClassVar[int]
    EFFECTIVE_RATE_BPS_FIELD_NUMBER: _ClassVar[int]
    SOUNDED_NS_FIELD_NUMBER: _ClassVar[int]
    DELIVERED_NS_FIELD_NUMBER: _ClassVar[int]
    OVERHEAD_NS_FIELD_NUMBER: _ClassVar[int]
    CODES_FIELD_NUMBER: _ClassVar[int]
    MISSED_FIELD_NUMBER: _ClassVar[int]
    LATENESS_NS_FIELD_NUMBER: _ClassVar[int]
    MEASURED_RECONFIG_NS_FIELD_NUMBER: _ClassVar[int]
    ARRIVED_FIELD_NUMBER: _ClassVar[int]
    LOST_FIELD_NUMBER: _ClassVar[int]
    APPLIED_CODES_FIELD_NUMBER: _ClassVar[int]
    USER_RATES_BPS_FIELD_NUMBER: _ClassVar[int]
    block: int
    rate_bps: bytes
    effective_rate_bps: bytes
    sounded_ns: int
    delivered_ns: int
    overhead_ns: bytes
    codes: bytes
    missed: bool
    lateness_ns: int
    measured_reconfig_ns: int
    arrived: bytes
    lost: bytes
    applied_codes: bytes
    user_rates_bps: bytes
    def __init__(self, block: _Optional[int] = ..., rate_bps: _Optional[bytes] = ..., effective_rate_bps: _Optional[bytes] = ..., sounded_ns: _Optional[int] = ..., delivered_ns: _Optional[int] = ..., overhead_ns: _Optional[bytes] = ..., codes: _Optional[bytes] = ..., missed: bool = ..., lateness_ns: _Optional[int] = ..., measured_reconfig_ns: _Optional[int] = ..., arrived: _Optional[bytes] = ..., lost: _Optional[bytes] = ..., applied_codes: _Optional[bytes] = ..., user_rates_bps: _Optional[bytes] = ...) -> None: ...
