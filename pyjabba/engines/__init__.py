"""The engines, which sample a ``Target`` and know no model. In the order in which to read them:

target       what a model supplies
compiling    writing and keeping compiled code
mcmc         what is asked of an engine, and what it returns
convergence  R-hat, effective sample sizes, and the rule by which a run stops
links        the parameters' priors and bounds
banded       the states' precision
whitening    the change of variables under which a posterior is nearly a standard normal
marginal     the posterior with the states integrated out
modes        the search for modes
adaptation   choosing a whitening's constants
walnuts      the No-U-Turn Sampler, for one chain
nuts         the NUTS engine
importance   weighted draws about the modes
laplace      the Laplace engine

``jags`` runs a model's JAGS text, through pyjags or through the program in ``jags_terminal``.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
