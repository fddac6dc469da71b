"""Which engine runs a fit."""

import contextlib
import functools
import importlib
import importlib.metadata
import importlib.util
import platform
from collections.abc import Callable

from pyjabba import __version__, checks
from pyjabba.engines.mcmc import Request, Sample
from pyjabba.errors import SamplerError, warn
from pyjabba.model.model import Model

#: Each engine is a subpackage here, and rests on these distributions.
_ENGINES = {"jags": ("pyjags", "pyjags-jw"), "nuts": ("numba",), "laplace": ("numba",)}


def engine_name(requested: str | None) -> str:
    """The engine asked for; by default JAGS, where it is installed."""
    if requested is not None:
        return checks.choice("engine", requested, _ENGINES)
    if importlib.util.find_spec("pyjags") is not None:
        return "jags"
    warn('pyjags is not installed, so engine="nuts" is used. It samples the same posterior.')
    return "nuts"


def sampler(engine: str) -> Callable[[Model, Request], Sample]:
    """The engine's ``sample`` function."""
    try:
        return importlib.import_module(f"pyjabba.engines.{engine}.engine").sample
    except ModuleNotFoundError as error:
        if error.name not in ("numba", "llvmlite"):
            raise
        raise SamplerError(
            f'engine="{engine}" needs numba, which is not installed. On an Intel Mac, pip has it '
            "only up to Python 3.13: install pyjabba under that. Elsewhere, run: pip install numba"
        ) from error


@functools.cache
def package_versions(engine: str) -> dict[str, str]:
    """The versions of the software that a fit's draws depend on."""
    versions = {"pyjabba": __version__, "python": platform.python_version()}
    for name in ("numpy", "scipy", *_ENGINES[engine]):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
