"""Sampling a model's posterior with JAGS."""

from pathlib import Path

from pyjabba import checks
from pyjabba.engines.jags.program import model_text, program
from pyjabba.engines.jags.runner import run_jags
from pyjabba.engines.mcmc import Request, Sample, Schedule
from pyjabba.files import PathLike, write_text
from pyjabba.model.inputs import ModelInput
from pyjabba.model.model import Model


def sample(model: Model, request: Request) -> Sample:
    """Draw from the posterior."""
    return run_jags(program(model, request.inits), jags_schedule(request), request)


def jags_schedule(request: Request) -> Schedule:
    """The request with R JABBA's defaults. A short run gets a burn-in in the same proportion."""
    ni = request.ni or 30000
    nb = min(5000, ni // 6) if request.nb is None else request.nb
    return Schedule(ni=ni, nt=request.nt or 5, nb=nb, nc=request.nc or 2)


@checks.r_function
def jabba2jags(jbinput: ModelInput, dir: PathLike | None = None) -> str:
    """The text of the JAGS model. It also runs in rjags, on ``jbinput.jagsdata``.

    Args:
        jbinput: The result of ``build_jabba`` or ``build_jabba_select``.
        dir: A folder in which to leave the text too, as JABBA.jags.
    """
    text = model_text(jbinput.model)
    if dir is not None:
        write_text(text, Path(dir, "JABBA.jags"))
    return text
