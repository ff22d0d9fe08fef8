"""Sizes past which a node refuses a session, before it allocates anything."""

MAX_SIZE = 1024
MAX_GROUPS = 1024
MAX_DIRECTIONS = 65536
MAX_COLUMNS = 8192
MAX_ATOMS = 1 << 18
MAX_PATHS = 256
MAX_ANTENNAS = 256
MAX_LANES = 4096
MAX_SESSIONS = 16
MAX_MESSAGE_BYTES = 32 << 20
MAX_TABLE_ROWS = 100_000
MAX_COHERENCE_MS = 1000

# K·G, the entries of the direction codebook.
MAX_DIRECTION_ENTRIES = 1 << 22

# Entries of the largest array that a block needs. One lane past this is refused, and a session
# is granted only as many lanes as fit in it.
MAX_BLOCK_ENTRIES = 1 << 20

# Runs use the episodes below the first of these, so no run meets an episode that a policy was
# trained or selected on, whatever its seed.
FIRST_TRAINING_EPISODE = 1 << 31
FIRST_VALIDATION_EPISODE = 3 << 30
