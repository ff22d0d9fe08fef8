"""Settings as the options of another irsemu command."""

from collections.abc import Mapping

from irs_link.rpc.network import Tls


def as_flags(given: Mapping[str, object]) -> list[str]:
    """Return `--name=value` for each value that is not None."""
    return [f"--{name}={value}" for name, value in given.items() if value is not None]


def tls_flags(tls: Tls | None) -> list[str]:
    return as_flags({f"tls-{name}": path for name, path in vars(tls).items()}) if tls else []
