"""Random vector quantisation."""

from bs_node.schemes.base import Scheme


class Rvq(Scheme):
    """A fresh random codebook in every block."""

    rule = "rvq"
    needs_phase = False
