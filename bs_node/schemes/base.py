"""What a scheme is, and all that it may see."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np

from bs_node.policy import Policy
from bs_node.schemes.levels import even_levels
from irs_link.arrays import Codes, Complexes, Floats, Ints, power
from irs_link.errors import Unfit
from irs_link.limits import MAX_LANES
from irs_link.objective import Objective
from irs_link.protocol.codebook import direction_table
from irs_link.scenario.sections import Radio
from irs_link.scenario.settings import Scenario


class SeveralStreams(Unfit):
    """A scheme has asked for the one stream's channel. The message lacks the scheme's name."""


@dataclass(frozen=True)
class Observation:
    """One block's sounding, in each of a batch of independent episodes ("lanes").

    Attributes:
        block: The sounding's number in its episode. Under holding, held blocks are not counted.
        channel: h_eff of each codeword, estimated from its pilots, [lanes, M, antennas]. With
            several users or sub-bands it is refused, and `h_eff` has them all.
        codes: The BS's mirror of the codebook, as 16-bit capacitance codes, [lanes, M, G].
        data_channel: h_eff as measured during the data after the last sounding, [lanes, antennas].
            It is None in block 0, and with a channel of version 0.1.0. It is refused likewise.
        data_codes: The mirror's codeword during that data, [lanes, G], or None likewise.
        time_s: When each codeword was measured, from the start of its block, [M].
        data_time_s: When the data was, from the start of its own block, [lanes], or None likewise.
    """

    block: int
    channel: Complexes
    codes: Codes
    _radio: Radio | Objective
    data_channel: Complexes | None = None
    data_codes: Codes | None = None
    time_s: Floats = field(default_factory=lambda: np.zeros(1))
    data_time_s: Floats | None = None

    @property
    def h_eff(self) -> Complexes:
        """The estimates with all their axes, [lanes, M, users, sub-bands, antennas]."""
        return self.channel[:, :, None, None]

    @property
    def data_h_eff(self) -> Complexes | None:
        """`data_channel` with all its axes, [lanes, users, sub-bands, antennas], or None."""
        return None if self.data_channel is None else self.data_channel[:, None, None]

    @cached_property
    def rate_bps(self) -> Floats:
        """The rate that each estimate promises, [lanes, M]. Of several users, the weighted sum."""
        if isinstance(self._radio, Objective):
            return self._radio.rate_bps(self.h_eff)
        return self._radio.rate_bps(power(self.channel))


class ObservationOfStreams(Observation):
    """Is given `channel` and `data_channel` with all their axes, and hands them out as h_eff."""

    def __getattribute__(self, name: str) -> Any:
        if name in ("channel", "data_channel"):
            users, subbands = self.h_eff.shape[2:4]
            what, key = ("user", "ue.count") if users > 1 else ("sub-band", "radio.subbands")
            raise SeveralStreams(
                f"reads seen.{name}, which is for one {what}, and {key} is "
                f"{users if users > 1 else subbands}. seen.{name.replace('channel', 'h_eff')} has "
                f"all {what}s, and seen.rate_bps their rate"
            )
        return super().__getattribute__(name)

    @property
    def h_eff(self) -> Complexes:
        return np.asarray(vars(self)["channel"])

    @property
    def data_h_eff(self) -> Complexes | None:
        return cast(Complexes | None, vars(self)["data_channel"])

    def __repr__(self) -> str:
        return f"Observation(block={self.block}, h_eff={self.h_eff!r}, codes={self.codes!r})"


def merit(seen: Observation) -> Floats:
    """Return what ranks the codewords, [lanes, M]: one stream's power, or else the rate."""
    return power(seen.channel) if seen.h_eff.shape[2:4] == (1, 1) else seen.rate_bps


class Scheme:
    """A way to run the feedback link. Subclass it and override what differs.

    `rule` is how the board updates its codebook: "rvq", "ra", "fixed", or "direction", under
    which `steer` chooses each codeword's step. Under "write", `write` gives the codewords
    themselves. The constructor's keywords are the scheme's options.

    Args:
        scenario: The link's settings. It is kept as `self.scenario`.

    Examples:
        >>> class Last(irsemu.Scheme):
        ...     rule = "rvq"
        ...
        ...     def select(self, seen):
        ...         return np.full(len(seen.codes), self.scenario.codebook.size - 1)
        >>> irsemu.run(scheme=Last, size=4, episodes=10, transport="inproc").overhead_us
        402.0
    """

    rule: ClassVar[Literal["rvq", "ra", "direction", "fixed", "write"]] = "direction"
    #: Set it to False in a scheme that uses received power alone. It then runs on any instrument.
    needs_phase: ClassVar[bool] = True

    # The constructor's arguments, for the result of a scheme that is given as an instance.
    _made_with: tuple[tuple[Any, ...], dict[str, Any]] = ((), {})
    # A scheme with a large state for each lane asks for fewer.
    _most_lanes: int = MAX_LANES
    # What a built-in scheme has learned, for the result.
    _policy: Policy | None = None

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        scheme = super().__new__(cls)
        scheme._made_with = arguments, options
        return scheme

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @classmethod
    def trained_weights(cls, scenario: Scenario) -> Mapping[str, Any]:
        """Train for a scenario. Define it only in a scheme that learns.

        A score calls it once for each task, and any other run unless it is given `weights`.
        Train on the episodes of `channels(training=True)` or of an environment,
        with seeded random numbers.

        Args:
            scenario: The link's settings. A score then makes the scheme for several M and N.

        Returns:
            NumPy's arrays or torch's tensors by name. The constructor gets them, as arrays, in its
            keyword `weights`.
        """
        return {}

    @property
    def step_codes(self) -> int:
        """δ, the largest step of one capacitance in one block, in codes."""
        return self.scenario.codebook.step(self.rule)[1]

    @property
    def directions(self) -> Ints:
        """The direction codebook: steps in codes, [K, G]."""
        settings = self.scenario.codebook
        return direction_table(
            settings.direction_seed, settings.directions, self.scenario.irs.groups, self.step_codes
        )[:-1]

    def initial_codes(self) -> Codes | None:
        """Return the codebook [M, G] that every episode starts from, or None for a random one."""
        return None

    def reset(self, lanes: int) -> None:
        """Forget the last batch of episodes. Called before each batch's block 0.

        Args:
            lanes: The number of episodes that will run side by side.
        """

    def select(self, seen: Observation) -> Ints:
        """Choose the codeword for the data. By default, that of the best rate; the lowest of a tie.

        Args:
            seen: This block's measurements, and the mirror of the codebook.

        Returns:
            The index m*, as integers [lanes].
        """
        chosen: Ints = merit(seen).argmax(axis=1)
        return chosen

    def steer(self, seen: Observation) -> Ints:
        """Under the rule "direction", choose each codeword's next step. Called after `select`.

        Args:
            seen: This block's measurements, and the mirror of the codebook.

        Returns:
            Indices into `directions`, as integers [lanes, M].
        """
        raise NotImplementedError('a scheme whose rule is "direction" must define steer()')

    def level_codes(self) -> Codes:
        """Under "write", return the codes [2^b] that a frame can name.

        By default they are a state cell's states, or else eight whose Γ are evenly spaced.
        """
        return even_levels(self.scenario)

    def probe_count(self) -> int:
        """Under "write", return P: each frame rewrites codewords 1 to P. By default, all."""
        return self.scenario.codebook.size - 1

    def write(self, seen: Observation) -> Ints:
        """Under the rule "write", give the data's codeword and then the next block's P probes.

        Args:
            seen: This block's measurements, and the mirror of the codebook.

        Returns:
            Indices into `level_codes()`, as integers [lanes, 1 + P, G].
        """
        raise NotImplementedError('a scheme whose rule is "write" must define write()')
