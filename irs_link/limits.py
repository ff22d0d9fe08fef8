"""Sizes past which a node refuses a session, or a reader a file, before it allocates anything."""

from collections.abc import Iterable

MAX_SIZE = 4096
MAX_GROUPS = 4096
MAX_DIRECTIONS = 65536
MAX_LEVEL_BITS = 8
MAX_STATES = 1 << MAX_LEVEL_BITS
MAX_COLUMNS = 8192
MAX_ATOMS = 1 << 18
MAX_PATHS = 256
MAX_ANTENNAS = 256
MAX_USERS = 64
MAX_PANELS = 64
MAX_SUBBANDS = 1024
# Of a table of Γ with angles and frequencies, whose grid takes 3 MB in each.
MAX_MEASURED_SUBBANDS = 64
MAX_LANES = 4096
MAX_SESSIONS = 16
MAX_MESSAGE_BYTES = 64 << 20
# Of a file of channel matrices, and of the arrays that are taken from it.
MAX_ARRAY_FILE_BYTES = 2 << 30
MAX_ARRAY_BYTES = 768 << 20
MAX_TABLE_ROWS = 500_000
# A longer table travels packed, and cannot be written out in TOML.
MAX_INLINE_ROWS = 100_000
# Times within a block travel as 32 bits of nanoseconds.
MAX_COHERENCE_MS = 4000
MAX_WALL_BLOCK_S = 600
MAX_AVERAGE = 10_000
MAX_EVERY_BLOCKS = 1_000_000

# K·G, the entries of the direction codebook.
MAX_DIRECTION_ENTRIES = 1 << 23

# Entries of the largest array that a block needs. A session is granted as many lanes as fit in
# the first, or else one, and a lane past the second is refused.
MAX_BLOCK_ENTRIES = 1 << 20
MAX_LANE_ENTRIES = 1 << 22

# Runs use the episodes below the first of these, so no run meets an episode that a policy was
# trained or selected on, whatever its seed.
FIRST_TRAINING_EPISODE = 1 << 31
FIRST_VALIDATION_EPISODE = 3 << 30

# Of TOML, JSON and overrides.
MAX_DEPTH = 32
MAX_DIGITS = 100
MAX_KEYS = 250_000
MAX_JSON_VALUES = 1 << 22
TOO_DEEP = f"it is nested over {MAX_DEPTH} deep"
_TOO_LARGE = 10**MAX_DIGITS


def excess(value: object, place: tuple[str | int, ...] = ()) -> tuple[str, str] | None:
    """Return the dotted key and the cause, if anything is too deep, too wide or a huge integer."""
    items: Iterable[tuple[object, object]] = ()
    if len(place) > MAX_DEPTH:
        return ".".join(map(str, place[:3])), TOO_DEEP
    if isinstance(value, int) and abs(value) >= _TOO_LARGE:
        return ".".join(map(str, place)), f"the integer has over {MAX_DIGITS} digits"
    if isinstance(value, dict):
        if len(value) > MAX_KEYS:
            return ".".join(map(str, place)), f"there are over {MAX_KEYS} keys"
        items = value.items()
    elif isinstance(value, list | tuple):
        items = enumerate(value)
    for index, (key, item) in enumerate(items):
        if type(item) is not float and (
            found := excess(item, (*place, key if isinstance(key, str) else index))
        ):
            return found
    return None
