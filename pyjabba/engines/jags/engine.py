"""Sampling a model's posterior with JAGS."""

import importlib

from pyjabba.engines.jags.runner import Program, run_jags
from pyjabba.engines.mcmc import Request, Sample, Schedule
from pyjabba.model.base import ModelInput


def sample(jbinput: ModelInput, request: Request) -> Sample:
    """Draw from the posterior."""
    return run_jags(_program(jbinput, request), jags_schedule(request), request)


def jags_schedule(request: Request) -> Schedule:
    """The request with R JABBA's defaults. A short run gets a burn-in in the same proportion."""
    ni = request.ni or 30000
    nb = min(5000, ni // 6) if request.nb is None else request.nb
    return Schedule(ni=ni, nt=request.nt or 5, nb=nb, nc=request.nc or 2)


def jabba2jags(jbinput: ModelInput) -> str:
    """The text of the JAGS model. It also runs in rjags, on ``jbinput.jagsdata``."""
    return _program(jbinput, Request()).text


def _program(jbinput: ModelInput, request: Request) -> Program:
    """Each kind of model has a module here, of the same name."""
    module = importlib.import_module(f"{__package__}.{jbinput.kind}")
    return module.program(jbinput, request.inits)
