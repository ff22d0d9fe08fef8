"""The times of a block, in integer nanoseconds."""

import math
from fractions import Fraction


def exact(value: float) -> Fraction:
    """Return the decimal that the user wrote, so that 0.1 is one tenth."""
    return Fraction(repr(value))


def to_ns(duration_us: float) -> int:
    return round(exact(duration_us) * 1000)


def feedback_ns(bits: int, bandwidth_mhz: float, spectral_efficiency: float) -> int:
    """Return the time to send some bits, bits / (W·R_feedback), rounded up."""
    return math.ceil(bits * 1000 / (exact(bandwidth_mhz) * exact(spectral_efficiency)))


def overhead_problem(
    reconfigurations: int, reconfig_ns: int, link_ns: int, coherence_ns: int
) -> str | None:
    """Say why T_p can reach T_c, or return None if it cannot."""
    worst_ns = reconfigurations * reconfig_ns + link_ns
    if worst_ns < coherence_ns:
        return None
    return (
        f"the overhead fills the block: {reconfigurations} reconfigurations of "
        f"{reconfig_ns / 1000:g} µs and {link_ns / 1000:g} µs of feedback take "
        f"{worst_ns / 1000:g} µs of {coherence_ns / 1000:g} µs. Lower codebook.size or "
        "irs.reconfig_us, or raise feedback.spectral_efficiency or channel.coherence_ms"
    )
