"""Random adjacency."""

from bs_node.schemes.base import Scheme


class RandomAdjacency(Scheme):
    """Random steps around the codeword last applied."""

    rule = "ra"
    needs_phase = False
