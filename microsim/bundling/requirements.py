"""The exact versions of the libraries that microsim runs on here, and their wheels for Windows."""

from __future__ import annotations

import subprocess
import sys
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from microsim.errors import InputError, Place

DISTRIBUTION = "hta-microsim"
PYTHON = "{}.{}".format(*sys.version_info)
PLATFORMS = {
    "win32": ("win32", "nt", "Windows", "AMD64"),
    "linux": ("linux", "posix", "Linux", "x86_64"),
    "Apple silicon": ("darwin", "posix", "Darwin", "arm64"),
    "Intel Mac": ("darwin", "posix", "Darwin", "x86_64"),
}
"""For each kind of computer, its values of the `_MARKERS`."""
_MARKERS = ("sys_platform", "os_name", "platform_system", "platform_machine")
"""The facts on which a requirement's conditions depend."""


def needed_on(platform: str, extras: Sequence[str] = ()) -> dict[str, str]:
    """By name, a line of a requirements file for each library that microsim needs on a platform.

    That includes the libraries that others need, and those of microsim's `extras`. One that is
    installed here has its exact version. One that another library needs only on that platform, as
    many need colorama on Windows, has the versions that are asked for. One that microsim itself
    does without here, as it does numba on an Intel Mac, played no part and is left out.
    """
    environment = dict(zip(_MARKERS, PLATFORMS[platform], strict=True))
    found: dict[str, str] = {}
    pending, seen = [(DISTRIBUTION, extra) for extra in ("", *extras)], set[tuple[str, str]]()
    while pending:
        asker, extra = pending.pop()
        if (asker, extra) in seen:
            continue
        seen.add((asker, extra))
        for own in _requirements(asker):
            if own.marker and not own.marker.evaluate(environment | {"extra": extra}):
                continue
            name = canonicalize_name(own.name)
            try:
                found[name] = f"{name}=={metadata.version(name)}"
                pending += [(name, wanted) for wanted in ("", *own.extras)]
            except metadata.PackageNotFoundError:
                if asker != DISTRIBUTION:
                    found[name] = f"{name}{own.specifier}"
    return found


@cache
def _requirements(distribution: str) -> list[Requirement]:
    try:
        return [Requirement(line) for line in metadata.requires(distribution) or ()]
    except metadata.PackageNotFoundError:
        cause = "microsim is running from its source, so nothing lists the libraries that it needs"
        raise InputError.at(Place(item="bundle"), cause, "Install it with pip.") from None


def requirements_text(extras: Sequence[str] = ()) -> str:
    """One requirements file for all platforms. A line that only some need has their condition."""
    conditions = defaultdict(list)
    for platform, (system, _, _, machine) in PLATFORMS.items():
        condition = f'sys_platform == "{system}"'
        if system == "darwin":
            condition += f' and platform_machine == "{machine}"'
        for line in needed_on(platform, extras).values():
            conditions[line].append(condition)
    lines = (
        line if len(where) == len(PLATFORMS) else f"{line}; {' or '.join(where)}"
        for line, where in sorted(conditions.items())
    )
    return "\n".join(lines) + "\n"


def download_wheels(folder: Path, extras: Sequence[str] = ()) -> None:
    """Fetch what 64-bit Windows needs, for this version of Python, from pip's usual index."""
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--dest", str(folder)]
    command += ["--only-binary", ":all:", "--platform", "win_amd64", "--python-version", PYTHON]
    # pip would judge a requirement's conditions by this computer, so the list is given whole.
    command += ["--no-deps", *needed_on("win32", extras).values()]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        errors = [
            line for line in done.stderr.splitlines() if "ERROR" in line or "No module" in line
        ]
        cause = f"the wheels for Windows could not be fetched ({(errors or ['pip failed'])[-1]})"
        remedy = "Check that this Python has pip and can reach its index, or leave the wheels out."
        raise InputError.at(Place(item="wheels"), cause, remedy)
