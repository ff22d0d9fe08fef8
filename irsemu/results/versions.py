"""What software made a result."""

import platform
import sys
from importlib.metadata import version

from irs_link import __version__


def versions() -> dict[str, str]:
    """Return the versions of what a result depends on."""
    packages = ["numpy", "grpcio", *(name for name in ("numba", "torch") if sys.modules.get(name))]
    return {
        "irsemu": __version__,
        "python": platform.python_version(),
        **{name: version(name) for name in packages},
        "platform": f"{platform.system()} {platform.machine()}",
    }
