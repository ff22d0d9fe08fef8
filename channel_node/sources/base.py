"""What a session asks of any kind of channel: h_eff of these codewords, now."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from irs_link.arrays import Codes, Complexes, Ints
from irs_link.scenario.settings import Scenario
from irs_link.v1 import board_pb2
from irs_link.v1 import channel_pb2 as pb


class Source(ABC):
    """The channel of one session. `words` are what the board has put on the surface.

    In a shape, "..." stands for h_eff's users, sub-bands and antennas.
    """

    #: A measurement has noise of its own, has one lane, and cannot be made ahead.
    is_measured = False
    #: The real time that one h_eff may take.
    reading_s = 0.0
    #: The entries that a lane takes in a block, beyond those that the scenario tells of.
    lane_entries = 0

    def connect(self, board: board_pb2.BoardDescription, ready: pb.ChannelReady) -> None:  # noqa: B027
        """Accept or refuse the board, and add to the answer to the set-up."""

    @abstractmethod
    def start(self, episodes: Ints, blocks: int) -> None:
        """Begin `episodes` [lanes]. `blocks` is their length, or 0 if the BS does not say."""

    @abstractmethod
    def sound(self, block: int, words: Codes, settled: Iterator[int]) -> Complexes | None:
        """Move on to a block: `words` [lanes, M, G] -> [lanes, M, ...].

        `settled` waits for each codeword to be on the surface, and yields its index. None means
        that the episodes are over, and that the surface should keep what it has.
        """

    @abstractmethod
    def carry_data(self, words: Codes) -> Complexes:
        """Return h_eff during this block's data: [lanes, G] -> [lanes, ...]."""

    @abstractmethod
    def hold(self, block: int, words: Codes) -> Complexes:
        """Move on to a block that has no sounding: `words` [lanes, G] -> [lanes, ...]."""

    def prepare(self) -> None:  # noqa: B027
        """Work ahead for the next block. It may never be called."""

    def take_readings(self) -> list[pb.Reading]:
        """Return what has been measured since the last call."""
        return []


OpenSource = Callable[[pb.ChannelSetup, Scenario], Source]
