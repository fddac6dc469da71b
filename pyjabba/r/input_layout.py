"""The names, order and shapes of the list that R JABBA 2.3.5's ``build_jabba`` returns."""

from collections.abc import Mapping
from typing import Any, TypeAlias

#: One of R's lists, in which the name of an entry decides its type.
Entries: TypeAlias = Mapping[str, Any]

#: Each entry of ``jagsdata``, in order, with its shape. A name in a shape stands for that entry.
JAGSDATA: dict[str, tuple[int | str, ...]] = {
    "N": (),
    "TC": ("N",),
    "I": ("N", "nI"),
    "SE2": ("N", "nI"),
    **dict.fromkeys(("r.pr", "psi.pr", "K.pr", "q1.pr"), (2,)),
    **dict.fromkeys(("nq", "nI", "nvar", "sigma.fixed"), ()),
    **dict.fromkeys(("sets.var", "sets.q"), ("nI",)),
    **dict.fromkeys(("Plim", "slope.HS", "nTAC", "pyrs"), ()),
    "TAC": ("pyrs", "nTAC"),
    "igamma": (2,),
    "stI": (),
    **dict.fromkeys(("pen.P", "pen.bk"), ("N",)),
    **dict.fromkeys(("proc.pen", "K.pen"), ()),
    "obs.pen": ("nvar",),
    **dict.fromkeys(("P_bound", "q_bounds"), (2,)),
    **dict.fromkeys(("sigmaobs_bound", "sigmaproc_bound"), ()),
    "K_bounds": (2,),
    "mu.m": (),
    "b.yr": ("N",),
    "b.pr": (4,),
    "m.CV": (),
    "CV.C": ("N",),
    **dict.fromkeys(("A", "A.SE2"), ("N", "nA")),
    "qA_bounds": (2,),
    **dict.fromkeys(("A.lag", "nA"), ()),
    "sets.varA": ("nA",),
    **dict.fromkeys(("nAvar", "qA.cv"), ()),
    # R passes over the rest, which hold the options beyond JABBA v2.
    **dict.fromkeys(("lag", "rho", "obs.df", "nregime", "nb.more", "nwalk", "walk.start"), ()),
    **dict.fromkeys(("rho.pr", "sigma.pr", "MSY.pr", "walk.pr"), (2,)),
    **dict.fromkeys(("timing", "creep", "creep.sd", "creep.t0"), ("nI",)),
    **dict.fromkeys(("regime", "C.centre", "C.gap"), ("N",)),
    **dict.fromkeys(("walk.from", "walk.to"), ("nwalk",)),
    "q.pr": ("nq", 2),
    "b.more": ("nb.more", 4),
}

#: The entries that R holds as integers, and those that are whole numbers held as doubles.
R_INTEGERS = {"N", "nq", "nI", "nvar", "sets.var", "sets.q", "sets.varA", "nAvar", "model.id"}
WHOLE_NUMBERS = R_INTEGERS | {"nTAC", "pyrs", "stI", "A.lag", "nA"}
WHOLE_NUMBERS |= {"lag", "nregime", "nb.more", "nwalk", "walk.start", "creep.t0", "regime"}
WHOLE_NUMBERS |= {"walk.from", "walk.to"}

SETTINGS = (
    *("params", "BmsyK", "psi.dist", "psi.prior.raw", "q1.dist", "SE.I", "sigma.proc", "proc.dyn"),
    *("sigma.est", "model.id", "model.type", "add.catch.CV", "catch.cv", "catch.error"),
    *("CatchOnly", "proc.dev.all", "Auxiliary", "auxiliary.type", "auxiliary.lag"),
    *("auxiliary.sigma", "projection", "TAC.implementation", "catch.metric", "harvest.label"),
    *("assessment", "scenario", "cols"),
)

#: The nodes that R monitors in every model.
PARAMS = (
    *("K", "r", "q", "psi", "sigma2", "tau2", "m", "Hmsy", "SBmsy", "MSY", "BtoBmsy", "HtoHmsy"),
    *("CPUE", "Ihat", "Proc.Dev", "P", "SB", "H", "prP", "prBtoBmsy", "prHtoHmsy", "TOE"),
)

#: The colours that R's plots take from ``settings$cols``.
COLOURS = (
    *("#e6194b", "#3cb44b", "#ffe119", "#0082c8", "#f58231", "#911eb4", "#46f0f0", "#f032e6"),
    *("#d2f53c", "#fabebe", "#008080", "#e6beff", "#aa6e28", "#FF0000", "#FF9900", "#CCFF00"),
    *("#33FF00", "#00FF66", "#00FFFF", "#0066FF", "#3300FF", "#CC00FF", "#FF0099"),
)

#: A setting that R does not have: the header of an se table that R paired by position.
SE_HEADERS = "se.headers"
