"""Fail unless `make run` and `make test` find a wheel of every package on every platform.

uv resolves once for all platforms, under constraints.txt, and lists each package's wheels. Their
tags are then matched here, since a resolution for each platform and Python would take minutes.
"""

import subprocess
import sys
import tempfile
import tomllib
from itertools import product
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from packaging import tags
from packaging.markers import Marker
from packaging.utils import parse_wheel_filename

ROOT = Path(__file__).resolve().parent.parent
PYTHONS = [(3, minor) for minor in range(11, 16)]


def manylinux(machine: str) -> list[str]:
    """Return the platform tags that glibc 2.28 accepts."""
    versions = [f"_2_{minor}" for minor in range(5, 29)] + ["2014", "2010", "1"]
    return [f"manylinux{version}_{machine}" for version in versions]


# Each one's sys_platform, platform_system, platform_machine and platform tags.
PLATFORMS = {
    "Linux x86-64": ("linux", "Linux", "x86_64", manylinux("x86_64")),
    "Linux ARM64": ("linux", "Linux", "aarch64", manylinux("aarch64")),
    "macOS Intel": ("darwin", "Darwin", "x86_64", list(tags.mac_platforms((14, 0), "x86_64"))),
    "macOS ARM": ("darwin", "Darwin", "arm64", list(tags.mac_platforms((14, 0), "arm64"))),
    "Windows x86-64": ("win32", "Windows", "AMD64", ["win_amd64"]),
}


def resolve(*options: str) -> list[dict[str, Any]]:
    """Return the packages of a pylock.toml that covers every platform."""
    with tempfile.TemporaryDirectory() as scratch:
        lock = Path(scratch, "pylock.toml")
        command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--universal"]
        command += ["--python-version", "{}.{}".format(*PYTHONS[0]), "--output-file", str(lock)]
        command += ["--constraint", "constraints.txt", "pyproject.toml", *options]
        if subprocess.run(command, cwd=ROOT).returncode:
            sys.exit("the requirements do not resolve")
        return list(tomllib.loads(lock.read_text("utf-8"))["packages"])


def without_wheel(
    packages: list[dict[str, Any]], platform: str, python: tuple[int, int]
) -> list[str]:
    """Return the packages that this platform and Python need, and have no wheel of."""
    sys_platform, system, machine, platform_tags = PLATFORMS[platform]
    version, abi = "{}.{}".format(*python), "cp{}{}".format(*python)
    environment = {
        "os_name": "nt" if system == "Windows" else "posix",
        "sys_platform": sys_platform,
        "platform_system": system,
        "platform_machine": machine,
        "python_version": version,
        "python_full_version": f"{version}.0",
    }
    accepted = {
        *tags.cpython_tags(python, [abi], platform_tags),
        *tags.compatible_tags(python, abi, platform_tags),
    }

    def fits(wheel: dict[str, str]) -> bool:
        name = wheel.get("name") or unquote(wheel["url"].rpartition("/")[2])
        return not accepted.isdisjoint(parse_wheel_filename(name)[3])

    return [
        f"{package['name']} {package['version']}"
        for package in packages
        if "marker" not in package or Marker(package["marker"]).evaluate(environment)
        if not any(map(fits, package.get("wheels", [])))
    ]


def main() -> None:
    faults = []
    for job, options in {"make run": ["--extra", "fast"], "make test": ["--extra", "dev"]}.items():
        packages = resolve(*options)
        for platform, python in product(PLATFORMS, PYTHONS):
            if missing := without_wheel(packages, platform, python):
                where = "{}, Python {}.{}".format(platform, *python)
                faults.append(f"{job} on {where}: no wheel of {', '.join(missing)}")
    if faults:
        sys.exit("\n".join(faults))
    print(f"every package has a wheel on {len(PLATFORMS)} platforms, for {len(PYTHONS)} Pythons")


if __name__ == "__main__":
    main()
