"""Errors, by whose fault they are."""

from enum import Enum


class IrsemuError(Exception):
    """A failure with a message that is complete without a traceback."""


class InputError(IrsemuError, ValueError):
    """The user's input is wrong. The command line exits with 2."""


class Unfit(InputError):
    """A scheme cannot run in this scenario, though another may."""


class RunError(IrsemuError):
    """A run could not go on. The command line exits with 1."""


class Refusal(Enum):
    """The rules under which a node ends a session: each one's name and gRPC status."""

    ORDER = "message-order", "FAILED_PRECONDITION"
    MALFORMED = "malformed", "INVALID_ARGUMENT"
    SETUP = "set-up", "INVALID_ARGUMENT"
    LIMIT = "limit", "RESOURCE_EXHAUSTED"
    SESSIONS = "session-limit", "RESOURCE_EXHAUSTED"
    STORAGE = "storage", "RESOURCE_EXHAUSTED"
    OVERHEAD = "overhead", "INVALID_ARGUMENT"
    LANES = "lanes", "INVALID_ARGUMENT"
    FRAME_LENGTH = "frame-length", "INVALID_ARGUMENT"
    FRAME_PADDING = "frame-padding", "INVALID_ARGUMENT"
    FRAME_CRC = "frame-crc", "INVALID_ARGUMENT"
    FRAME_INDEX = "frame-index", "OUT_OF_RANGE"
    FRAME_REPEATED = "frame-repeated", "FAILED_PRECONDITION"
    FRAME_BLOCK = "frame-block", "FAILED_PRECONDITION"
    BOARD_ADDRESS = "board-address", "PERMISSION_DENIED"
    BOARD_REPLY = "board-reply", "ABORTED"
    BOARD_TIMING = "reconfiguration-time", "ABORTED"
    BOARD_LOST = "board-lost", "UNAVAILABLE"
    INSTRUMENT = "instrument", "INVALID_ARGUMENT"
    INSTRUMENT_REPLY = "instrument-reply", "ABORTED"
    INSTRUMENT_LOST = "instrument-lost", "UNAVAILABLE"
    CHANNEL_MODEL = "channel-model", "ABORTED"
    CHANNEL_REPLY = "channel-reply", "ABORTED"
    CHANNEL_LOST = "channel-lost", "UNAVAILABLE"

    def __init__(self, rule: str, status: str) -> None:
        self.rule = rule
        self.status = status


# What waiting may mend. A node may still hold the session of a client that was lost.
LOSSES = (Refusal.BOARD_LOST, Refusal.CHANNEL_LOST, Refusal.INSTRUMENT_LOST, Refusal.SESSIONS)


class ProtocolError(RunError):
    """A session ended under a named rule."""

    def __init__(self, refusal: Refusal, detail: str) -> None:
        super().__init__(refusal, detail)
        self.refusal = refusal
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.refusal.rule}: {self.detail}"


def printable(text: str, limit: int = 600) -> str:
    """Return a peer's text cut short, and without characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in text[:limit])


def missing_extra(error: ImportError, extra: str) -> InputError:
    """Return the error for a feature whose optional packages are not installed.

    It names the packages themselves, because irsemu is on no index and there may be no checkout.
    """
    import sys
    from importlib import metadata

    from packaging.requirements import Requirement

    try:
        declared = metadata.requires("irsemu") or []
    except metadata.PackageNotFoundError:
        declared = []
    packages = []
    for wanted in map(Requirement, declared):
        marker, wanted.marker = wanted.marker, None
        if marker and marker.evaluate({"extra": extra}) and not marker.evaluate({"extra": ""}):
            packages.append(str(wanted))
    # Without metadata, the module's name will not do: "serial" on PyPI is not pyserial.
    known = {
        "dask": "dask[distributed]",
        "fpga": "pyserial",
        "gym": "gymnasium",
        "rf": "scikit-rf",
        "train": "torch",
    }
    if not packages and extra in known:
        packages = [known[extra]]
    message = f"this needs {error.name or 'a package'}, from irsemu's {extra} extra"
    if packages:
        # Double quotes suit cmd.exe too.
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
        message += f". Install it with: {python} -m pip install "
        message += " ".join(f'"{package}"' for package in packages)
    return InputError(message)
