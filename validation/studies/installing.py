"""Would ``pip install`` succeed on each platform, with no compiler?

pip takes the newest release that has a wheel or source code, and fails if it cannot build the
source. So the requirements are first resolved as pip would, and then every package chosen must have
a wheel. uv does the resolving, since it can stand in for another platform; it needs the index.
"""

import os
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from packaging.requirements import Requirement

PYTHONS = ("3.11", "3.12", "3.13", "3.14")

_PROJECT = Path(__file__).parents[2] / "pyproject.toml"


@dataclass(frozen=True)
class Platform:
    """A kind of computer, by uv's name for it and by what Python reports there."""

    triple: str
    sys_platform: str
    machine: str
    macos: int | None = None

    def requirements(self, python: str) -> list[str]:
        """Those that apply here. uv cannot tell, as it does not know the system's version."""
        environment = {
            "sys_platform": self.sys_platform,
            "platform_machine": self.machine,
            "platform_version": self._kernel,
            "python_version": python,
        }
        listed = tomllib.loads(_PROJECT.read_text(encoding="utf-8"))["project"]["dependencies"]
        return [
            f"{each.name}{each.specifier}"
            for each in map(Requirement, listed)
            if each.marker is None or each.marker.evaluate(environment)
        ]

    @property
    def _kernel(self) -> str:
        if self.macos is None:
            return ""
        darwin = self.macos + 9 if self.macos <= 15 else self.macos - 1  # 26 followed 15
        return f"Darwin Kernel Version {darwin}.1.0"


PLATFORMS = {
    "Linux, x86-64": Platform("x86_64-manylinux_2_28", "linux", "x86_64"),
    "Linux, ARM": Platform("aarch64-manylinux_2_28", "linux", "aarch64"),
    "Windows, x86-64": Platform("x86_64-pc-windows-msvc", "win32", "AMD64"),
    **{
        f"{chip} Mac, macOS {macos}": Platform(f"{triple}-apple-darwin", "darwin", machine, macos)
        for chip, triple, machine in (("Apple", "aarch64", "arm64"), ("Intel", "x86_64", "x86_64"))
        for macos in (13, 14, 15, 26)
    },
}


class Unresolved(Exception):
    """uv found no set of packages. The message is its explanation."""


def resolve(requirements: list[str], platform: Platform, python: str, *options: str) -> list[str]:
    """The packages to install, each as NAME==VERSION."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "-", "--quiet", "--no-config"]
    command += ["--no-header", "--no-annotate", "--python-platform", platform.triple]
    command += ["--python", sys.executable, "--no-python-downloads"]
    done = subprocess.run(
        [*command, "--python-version", python, *options],
        input="\n".join(requirements),
        capture_output=True,
        text=True,
        env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": f"{platform.macos or 13}.0"},
    )
    if done.returncode:
        raise Unresolved(done.stderr.strip())
    return done.stdout.split()


def engines(platform: Platform, python: str) -> str:
    """The engines that pip would install there, from wheels alone."""
    chosen = resolve(platform.requirements(python), platform, python)
    resolve(chosen, platform, python, "--only-binary", ":all:")
    found = {"JAGS": "pyjags", "NUTS": "numba"}
    return ", ".join(e for e, name in found.items() if any(x.startswith(name) for x in chosen))


def lower_bounds() -> list[str]:
    """Every requirement at exactly its lower bound, on Linux and the oldest Python."""
    linux, python = PLATFORMS["Linux, x86-64"], PYTHONS[0]
    pinned = [
        f"{each.name}=={bound.version}"
        for each in map(Requirement, linux.requirements(python))
        for bound in each.specifier
        if bound.operator == ">="
    ]
    resolve(pinned, linux, python, "--only-binary", ":all:")
    return pinned


def run(quick: bool) -> bool:
    """Print the engines on each platform, and the lower bounds. Quick tries two Pythons."""
    pythons = (PYTHONS[0], PYTHONS[-1]) if quick else PYTHONS
    table = pd.DataFrame("FAILS", index=list(PLATFORMS), columns=list(pythons))
    for name, platform in PLATFORMS.items():
        for python in pythons:
            try:
                table.loc[name, python] = engines(platform, python) or "no engine"
            except Unresolved as error:
                print(f"{name}, Python {python}:\n{error}\n")
    print(table)
    try:
        print("\nThe lower bounds install together:", *lower_bounds())
    except Unresolved as error:
        print(f"\nThe lower bounds do not install together:\n{error}")
        return False
    return not (table == "FAILS").any(axis=None)
