"""The built-in schemes, by name."""

from typing import NamedTuple

from bs_node.policy import Kind
from bs_node.schemes.auto import Auto
from bs_node.schemes.base import Scheme
from bs_node.schemes.beams import Beams
from bs_node.schemes.csm import Csm
from bs_node.schemes.dpic import Dpic, Sdpic
from bs_node.schemes.estimate import Estimate
from bs_node.schemes.greedy import Greedy
from bs_node.schemes.hierarchical import Hierarchical
from bs_node.schemes.ra import RandomAdjacency
from bs_node.schemes.rvq import Rvq
from bs_node.schemes.sparse import Sparse
from bs_node.schemes.static import Static
from bs_node.schemes.track import Track
from bs_node.schemes.track_write import TrackWrite
from channel_node.bounds import BOUNDS
from irsemu.runs.codebook import GivenCodebook
from irsemu.runs.references import Genie, Reference


class BuiltIn(NamedTuple):
    """A scheme's class. If it has learned, it is made with a policy of this kind."""

    kind: type[Scheme]
    policy: Kind | None = None
    sets_size: bool = False


BUILT_IN = {
    "rvq": BuiltIn(Rvq),
    "ra": BuiltIn(RandomAdjacency),
    "sdpic": BuiltIn(Sdpic, "dpic"),
    "mdpic": BuiltIn(Dpic, "dpic"),
    "beams": BuiltIn(Beams),
    "hierarchical": BuiltIn(Hierarchical),
    "estimate": BuiltIn(Estimate, sets_size=True),
    "sparse": BuiltIn(Sparse),
    "greedy": BuiltIn(Greedy),
    "csm": BuiltIn(Csm),
    "static": BuiltIn(Static, "static"),
    "track": BuiltIn(Track, "track"),
    "track-write": BuiltIn(TrackWrite, "track"),
    # As a subclass, it takes the fit of `track-write`.
    "auto": BuiltIn(Auto),
    **{name: BuiltIn(Genie if name == "genie" else Reference) for name in BOUNDS},
    "codebook": BuiltIn(GivenCodebook, sets_size=True),
}
# Those that run as they are.
NAMES = tuple(name for name in BUILT_IN if name != "codebook")
# Those that a comparison runs unasked. `auto` would repeat one of the others.
COMPARED = tuple(name for name in NAMES if name != "auto")
# The last version that changed a scheme's numbers.
IMPROVED = dict.fromkeys(("genie", "estimate", "track", "track-write", "auto"), "0.3.0")
LEARNED: dict[str, Kind] = {name: row.policy for name, row in BUILT_IN.items() if row.policy}


def built_in_name(scheme: object) -> str | None:
    """Return the name of a built-in scheme, which may be given in any case or as its class."""
    if isinstance(scheme, str):
        return scheme.lower() if scheme.lower() in BUILT_IN else None
    return next((name for name, row in BUILT_IN.items() if row.kind is scheme), None)
