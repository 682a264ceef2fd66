"""The exact versions of the libraries that microsim runs on here, and their wheels for Windows."""

from __future__ import annotations

import subprocess
import sys
from collections import defaultdict
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from microsim.errors import InputError, Place

DISTRIBUTION = "hta-microsim"
PLATFORMS = {
    "win32": {"os_name": "nt", "platform_system": "Windows", "platform_machine": "AMD64"},
    "linux": {"os_name": "posix", "platform_system": "Linux", "platform_machine": "x86_64"},
    "darwin": {"os_name": "posix", "platform_system": "Darwin", "platform_machine": "arm64"},
}
"""What a requirement's conditions can ask of each platform, by its `sys.platform`."""


def needed_on(platform: str) -> dict[str, str]:
    """Each library that microsim needs there, directly or not, as a line of a requirements file.

    One that is installed here has its exact version. Any other serves only that platform, as
    colorama does Windows, and has the versions that are asked for.
    """
    environment = PLATFORMS[platform] | {"sys_platform": platform}
    found: dict[str, str] = {}
    pending, seen = [(DISTRIBUTION, "")], set[tuple[str, str]]()
    while pending:
        if (asker := pending.pop()) in seen:
            continue
        seen.add(asker)
        for own in map(Requirement, metadata.requires(asker[0]) or ()):
            if own.marker and not own.marker.evaluate(environment | {"extra": asker[1]}):
                continue
            name = canonicalize_name(own.name)
            try:
                found[name] = f"{name}=={metadata.version(name)}"
                pending += [(name, extra) for extra in ("", *own.extras)]
            except metadata.PackageNotFoundError:
                found[name] = f"{name}{own.specifier}"
    return found


def requirements_text() -> str:
    """One requirements file for every platform."""
    platforms = defaultdict(list)
    for platform in PLATFORMS:
        for line in needed_on(platform).values():
            platforms[line].append(f'sys_platform == "{platform}"')
    lines = (
        line if len(where) == len(PLATFORMS) else f"{line}; {' or '.join(where)}"
        for line, where in sorted(platforms.items())
    )
    return "\n".join(lines) + "\n"


def download_wheels(folder: Path) -> None:
    """Fetch what 64-bit Windows needs, for this version of Python, from pip's usual index."""
    version = "{}.{}".format(*sys.version_info)
    command = [
        sys.executable,
        "-m",
        "pip",
        "download",
        "--quiet",
        "--no-deps",
        "--dest",
        str(folder),
    ]
    # pip would judge a requirement's conditions by this computer, so the list is given whole.
    command += ["--only-binary", ":all:", "--platform", "win_amd64", "--python-version", version]
    done = subprocess.run(
        [*command, *needed_on("win32").values()], capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        errors = [
            line for line in done.stderr.splitlines() if "ERROR" in line or "No module" in line
        ]
        cause = f"the wheels for Windows could not be fetched ({(errors or ['pip failed'])[-1]})"
        remedy = "Check that pip can reach its index, or leave the wheels out."
        raise InputError.at(Place(item="wheels"), cause, remedy)
