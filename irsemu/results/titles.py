"""Schemes' names as people read them."""


def title(scheme: str) -> str:
    """Return a scheme's name as figures and tables print it."""
    return (
        scheme.upper() if scheme in ("rvq", "ra", "sdpic", "mdpic") else scheme.rpartition(":")[2]
    )
