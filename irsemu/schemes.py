"""The built-in schemes' classes, to make or to subclass. docs/schemes.md describes each.

Each takes the scenario, and its options as keywords. Those that have learned also take a `policy`,
which is the shipped one by default. A subclass with a constructor of its own gets `--policy`, or a
comparison's fit, only if that takes `policy` and passes it on.
Their methods are `Scheme`'s, and all else in them may change.

Examples:
    >>> class Stays(irsemu.schemes.Static):
    ...     def select(self, seen):
    ...         return np.minimum(super().select(seen), 1)
    >>> irsemu.run(scheme=Stays, episodes=5, transport="inproc").scheme
    'Stays'
"""

from bs_node.schemes.auto import Auto
from bs_node.schemes.beams import Beams
from bs_node.schemes.csm import Csm
from bs_node.schemes.dpic import Dpic as Mdpic
from bs_node.schemes.dpic import Sdpic
from bs_node.schemes.estimate import Estimate
from bs_node.schemes.greedy import Greedy
from bs_node.schemes.hierarchical import Hierarchical
from bs_node.schemes.ra import RandomAdjacency as Ra
from bs_node.schemes.rvq import Rvq
from bs_node.schemes.sparse import Sparse
from bs_node.schemes.static import Static
from bs_node.schemes.track import Track
from bs_node.schemes.track_write import TrackWrite

__all__ = [
    "Auto",
    "Beams",
    "Csm",
    "Estimate",
    "Greedy",
    "Hierarchical",
    "Mdpic",
    "Ra",
    "Rvq",
    "Sdpic",
    "Sparse",
    "Static",
    "Track",
    "TrackWrite",
]
