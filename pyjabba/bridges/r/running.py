"""Running R JABBA and r4ss from Python, each call in a child process of its own."""

import importlib.metadata
import inspect
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyjabba.analysis import checked_peels, require_fit
from pyjabba.base import ConvergenceWarning, InputError, PathLike, checks, warn
from pyjabba.bridges.r.elements import r_name, translated_errors
from pyjabba.bridges.r.fit_from_r import fit_from_r, in_chain_order
from pyjabba.bridges.r.input_from_r import (
    b_prior_argument,
    build_arguments,
    edited_entries,
    input_as_built,
    named_options,
    q1_arguments,
    quota_arguments,
    warn_of_departures,
)
from pyjabba.bridges.r.to_r import input_to_r, r_typed
from pyjabba.contract import ModelInput
from pyjabba.engines import Schedule
from pyjabba.models import JabbaInput, build_jabba, options_in
from pyjabba.results import JabbaFit, convergence_problem
from r_compat.errors import RError, RUnavailableError
from r_compat.serial.streams import MAX_UNPACKED_BYTES
from r_compat.session import calls
from r_compat.session.calls import package_versions
from r_compat.session.child import Reply
from r_compat.session.requirements import INSTALL, require_r, rpy2_caution

# The call to R JABBA's ``build_jabba`` that corresponds to an input.


#: The arguments that R lacks are the keyword-only ones.
_NOT_IN_R = [
    name
    for name, parameter in inspect.signature(build_jabba).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
]


def input_step(jbinput: JabbaInput) -> dict[str, object]:
    """The step that gives R its input: its own build, or ours where that cannot express it."""
    starts_in_a_year = not isinstance(jbinput.arguments["proc_dev_all"], bool | np.bool_)
    if starts_in_a_year or edited_entries(jbinput):
        return {"input": input_to_r(jbinput)}
    return {"build": r_arguments(jbinput)}


def r_arguments(jbinput: JabbaInput) -> dict[str, object]:
    """The user's arguments under R's names, with the tables joined on year as R needs them."""
    years, jagsdata, settings = jbinput.years, jbinput.jagsdata, jbinput.settings
    arguments = jbinput.arguments | dict.fromkeys(["verbose", *_NOT_IN_R])
    if jbinput.arguments.get("q_priors"):  # any but the first was refused
        arguments |= q1_arguments(jagsdata, settings)
    # R takes only bare pairs, so a prior by name goes as the pair that R's lists hold for it.
    pairs = build_arguments(jbinput.data, jagsdata, settings)
    for name in ("r", "K", "psi", "q1"):
        if isinstance(arguments.get(f"{name}_prior"), Mapping):
            arguments |= {x: pairs.get(x) for x in (f"{name}_prior", f"{name}_dist")}
    if isinstance(arguments["r_prior"], str):
        arguments["r_dist"] = "range"
    if settings["projection"]:
        arguments |= quota_arguments(years, jagsdata, settings)
    b_prior = b_prior_argument(years, jagsdata)
    # R's c(value, sd, year, type) is a character vector.
    arguments["b_prior"] = b_prior and [str(part) for part in b_prior]
    return {r_name(name): r_typed(x) for name, x in arguments.items() if x is not None}


# Running R.


class MeasuredFit(NamedTuple):
    """A fit by R JABBA, and what it cost."""

    fit: JabbaFit
    #: The wall time of the call to R's ``fit_jabba``, by R's own clock.
    seconds: float
    #: The peak resident memory of the child process, in bytes.
    peak_memory: int


@checks.suggests_arguments
def build_in_r(jbinput: JabbaInput) -> JabbaInput:
    """Have R JABBA's ``build_jabba`` build an input from the same tables and arguments.

    Args:
        jbinput: The result of pyjabba's ``build_jabba``.

    Returns:
        The input that R built, as a ``JabbaInput``.

    Raises:
        InputError: If R, rpy2 or the JABBA package is missing, or R JABBA lacks an option of the
            input.
        SamplerError: If R stops with an error.

    Example:
        >>> jb.build_in_r(inp).differences(inp)  # doctest: +SKIP
    """
    built = _in_r(calls.run_jabba, build=r_arguments(_checked(jbinput))).value["input"]
    return input_as_built(built).peeled(jbinput.peels)


@checks.suggests_arguments
def fit_in_r(
    jbinput: JabbaInput,
    ni: int = 30000,
    nt: int = 5,
    nb: int = 5000,
    nc: int = 2,
    *,
    seed: int = 123,
) -> JabbaFit:
    """Build and fit an input with R JABBA, in a separate process.

    R's ``build_jabba`` receives your arguments, with the tables joined by year. It cannot express a
    year in ``proc_dev_all`` or an edit to ``jagsdata``, so in those cases R fits pyjabba's input
    instead.

    Args:
        jbinput: The result of ``build_jabba``.
        ni: The number of iterations in each chain, including the burn-in.
        nt: The thinning interval: every ``nt``-th iteration is kept.
        nb: The number of iterations to discard as burn-in.
        nc: The number of chains.
        seed: The seed of R's random numbers.

    Returns:
        A ``JabbaFit`` with all its draws in the order of the chains, so that ``mixing`` gives R-hat
        and the effective sample size. ``run.seconds`` is the time that R's ``fit_jabba`` took.

    Raises:
        InputError: If an argument cannot be used, or R, rpy2 or the JABBA package is missing.
        SamplerError: If R stops with an error.

    Warns:
        JabbaWarning: For each of R's warnings, and where R reads the input differently.
        ConvergenceWarning: If R-hat or the effective sample size is poor.

    Example:
        >>> in_r = jb.fit_in_r(inp)  # doctest: +SKIP
        >>> print(jb.compare(fit, in_r))  # doctest: +SKIP
    """
    fit = measured_fit_in_r(jbinput, ni, nt, nb, nc, seed=seed).fit
    if problem := convergence_problem(fit):
        warn(f"In R's fit: {problem}", ConvergenceWarning)
    return fit


def measured_fit_in_r(
    jbinput: JabbaInput, ni: int = 30000, nt: int = 5, nb: int = 5000, nc: int = 2, seed: int = 123
) -> MeasuredFit:
    """``fit_in_r``, with R's time and memory and without the check of convergence."""
    given = {"ni": ni, "nt": nt, "nb": nb, "nc": nc}
    schedule = {name: checks.integer(name, count, at_least=1) for name, count in given.items()}
    seed = checks.integer("seed", seed, at_least=0, below=2**31)
    warn_of_departures(_checked(jbinput))
    _require_room(jbinput, Schedule(**schedule))
    options = schedule | {"seed": seed, "peels": jbinput.peels, "save.all": True}
    reply = _in_r(calls.run_jabba, **input_step(jbinput), fit=r_typed(options))
    result = reply.value
    seconds = result["seconds"].item()
    facts = {"seed": seed, "seconds": seconds, "versions": result["versions"].to_dict()}
    fit = in_chain_order(fit_from_r(result["fit"]), result["orders"][0], **facts)
    return MeasuredFit(fit, seconds, reply.peak_memory)


@checks.suggests_arguments
def hindcast_in_r(fit: JabbaFit, peels: int | Iterable[int] = range(1, 6)) -> dict[str, JabbaFit]:
    """Run R JABBA's ``hindcast_jabba`` on a fit, in a separate process.

    R runs every peel for 8,000 iterations in two chains, and keeps no draws of tau2. The other
    draws come back in the order of the chains.

    Args:
        fit: The fit to all the data, by R or by pyjabba. R starts the peels from its K, r and q.
        peels: The number of final years that each peel hides.

    Returns:
        A dict of fits. The full fit is under its scenario's name, and each peel is named after its
        first hidden year.

    Raises:
        InputError: If an argument cannot be used, or R, rpy2 or the JABBA package is missing.
        SamplerError: If R stops with an error.

    Example:
        >>> hindcast = jb.hindcast_in_r(fit, peels=[1, 2])  # doctest: +SKIP
        >>> jb.jbretro(hindcast)  # doctest: +SKIP
    """
    jbinput = _checked(require_fit(fit).input)
    if jbinput.peels:
        raise InputError("hindcast_in_r needs the fit to all the data, not a peel.")
    counts = checked_peels(jbinput, peels)
    warn_of_departures(jbinput)
    # All that R takes from the full fit.
    start = {"scenario": fit.scenario, "yr": fit.yr, "pars": fit.pars}
    start["settings"] = {"nq": jbinput.jagsdata["nq"]}
    steps = input_step(jbinput) | {"fitted": start, "hindcast": {"peels": np.array(counts)}}
    result = _in_r(calls.run_jabba, **steps).value
    refits = list(result["hindcast"].items())[1:]
    versions = result["versions"].to_dict()
    return {fit.scenario: fit} | {
        name: in_chain_order(fit_from_r(refit), rows, versions=versions)
        for (name, refit), rows in zip(refits, result["orders"], strict=True)
    }


def ss_output(dir: PathLike, **arguments: object) -> Mapping[str, Any]:
    """Read a Stock Synthesis run with ``r4ss::SS_output``. ``read_ss3`` does so without R.

    Args:
        dir: The run's folder.
        **arguments: Further arguments of ``SS_output``, such as ``covar=False``.

    Returns:
        r4ss's list as a mapping, with DataFrames for its tables.

    Raises:
        InputError: If the folder, R, rpy2 or the r4ss package is missing.
        SamplerError: If R stops with an error.
    """
    if not Path(dir).is_dir():
        raise InputError(f"{dir} is not a folder. Give the folder that holds Report.sso.")
    return _in_r(calls.ss_output, folder=dir, **r_typed(arguments)).value


def _in_r(call: Callable[..., Reply], **arguments: object) -> Reply:
    with translated_errors():
        reply = call(**arguments)
    for message in reply.warnings:
        warn(f"R warned: {message}")
    return reply


def _checked(jbinput: ModelInput) -> JabbaInput:
    if not isinstance(jbinput, JabbaInput):
        raise InputError(
            f"R JABBA needs the result of build_jabba, not a {type(jbinput).__name__}."
        )
    if options := options_in(jbinput.model):
        raise InputError(
            f"R JABBA cannot fit {named_options(options)}. Fit this input with fit_jabba, or build "
            "it again without that."
        )
    return jbinput


def _require_room(jbinput: JabbaInput, schedule: Schedule) -> None:
    """Refuse now a run whose result would be too large to bring back."""
    # Seven nodes, the columns of kbtrj, and three nodes for each series.
    yearly_values = 17 + 3 * len(jbinput.model.series)
    size = 8 * yearly_values * len(jbinput.years) * schedule.draws_per_chain * schedule.nc
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"R's fit would take {size / 1e9:.1f} GB, and the limit is "
            f"{MAX_UNPACKED_BYTES / 1e9:g} GB. Raise nt or lower ni."
        )


# Finding out which of JAGS, R, rpy2, JABBA and r4ss can be used.


_R_PACKAGES = ("rjags", "JABBA", "r4ss")
# Drawing from a model shows that JAGS's modules load, which importing pyjags does not.
_TRY_JAGS = """
from pyjabba import SamplerError
from pyjabba.engines import Program, Request, Schedule, backend, run_jags
try:
    program = Program("model { x ~ dnorm(0, 1) }", {}, lambda rng: {}, {"x": ()})
    run_jags(program, Schedule(4, 1, 0, 1), Request())
except SamplerError as error:
    raise SystemExit(str(error))
versions = backend().versions
print(f"{versions['JAGS']}, through pyjags" if "JAGS" in versions else versions["JAGS program"])
"""


@dataclass(frozen=True)
class Finding:
    """One component: its version if it works, or else what is wrong and what to do."""

    name: str
    usable: bool
    detail: str


def examine() -> list[Finding]:
    """Try each component in a process of its own, so that a broken one cannot stop the report."""
    r = _r()
    if not r.usable:
        return [_jags(), r, *(_blocked(name, "R") for name in ("rpy2", *_R_PACKAGES))]
    return [_jags(), r, *_through_rpy2()]


def _jags() -> Finding:
    return Finding("JAGS", *_run(sys.executable, "-P", "-c", _TRY_JAGS))


def _r() -> Finding:
    try:
        executable = require_r()
    except RUnavailableError as error:
        return Finding("R", False, str(error))
    worked, said = _run(executable, "--no-echo", "--vanilla", "-e", "cat(format(getRversion()))")
    return Finding("R", worked, said if worked else f"{said}. {INSTALL['R']}")


def _through_rpy2() -> list[Finding]:
    try:
        packages = package_versions(*_R_PACKAGES)
    except (RUnavailableError, RError) as error:
        return [Finding("rpy2", False, str(error)), *(_blocked(x, "rpy2") for x in _R_PACKAGES)]
    version = importlib.metadata.version("rpy2")
    if caution := rpy2_caution():
        version += f". It starts R, but may fail later. {caution}"
    return [Finding("rpy2", True, version)] + [
        Finding(name, True, state["version"])
        if "version" in state
        else Finding(name, False, f"{' '.join(state['problem'].split())}. {INSTALL[name]}")
        for name, state in packages.items()
    ]


def _blocked(name: str, needed: str) -> Finding:
    return Finding(name, False, f"It needs {needed}. {INSTALL[name]}")


def _run(*command: str) -> tuple[bool, str]:
    """Whether a command succeeded, and the last line of its output or its complaint."""
    try:
        done = subprocess.run(command, capture_output=True, errors="replace", timeout=120)
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, f"It did not run ({type(error).__name__})"
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    return done.returncode == 0, lines[-1] if lines else f"It ended with status {done.returncode}"
