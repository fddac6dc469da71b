"""The ``[biology]`` table of a TOML file: a life history estimated from samples of fish."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

from pyjabba.biology.assumptions import Assumptions
from pyjabba.biology.curve_fit import CurveFit
from pyjabba.biology.fitting import MODELS, BiologyFit, Prepared, prepare, run_models, schedule_of
from pyjabba.biology.joint import BiologyDraws, draw_life_histories, require_models
from pyjabba.biology.sampling import near_peak
from pyjabba.config.document import Keys, checked_table
from pyjabba.engines.mcmc import Request
from pyjabba.errors import InputError, blamed_on

SECTION = "biology"

_FILES = ("samples", *MODELS)
_READING = ("columns", "codes", "preset", "priors")
_MCMC = ("ni", "nt", "nb", "nc", "seed", "cores")
_ASSUMED = tuple(field.name for field in dataclasses.fields(Assumptions))
_ASEM = ("selectivity", "biomass")
KEYS = tuple(dict.fromkeys([*_FILES, *_READING, *_MCMC, *_ASSUMED, *_ASEM]))


@dataclass(frozen=True, eq=False)
class Biology:
    """The fitted curves, and the life histories drawn from them."""

    fits: BiologyFit
    joint: BiologyDraws
    #: The ``[life_history]`` table that says the same.
    life_history: Keys


@dataclass(frozen=True, eq=False)
class BiologyPlan:
    """A checked ``[biology]`` table, with its fish read and nothing sampled yet."""

    prepared: Prepared
    request: Request
    assumptions: Assumptions
    asem: Keys

    def run(self, verbose: bool) -> Biology:
        """Sample the curves, and draw the life histories."""
        fits = run_models(self.prepared, dataclasses.replace(self.request, progress=verbose))
        return self._biology(fits)

    def rehearse(self) -> Biology:
        """A stand-in from the curves' peaks, with which the rest of the file can be checked."""
        fits = {
            name: CurveFit(model, priors, near_peak(model, priors, 50), chains=1)
            for name, (model, priors) in self.prepared.items()
        }
        return self._biology(BiologyFit(fits))

    def _biology(self, fits: BiologyFit) -> Biology:
        with blamed_on(f"In [{SECTION}]"):
            joint = draw_life_histories(fits, self.assumptions)
        section = joint.life.arguments() | {"draws": joint.draws, "seed": self.assumptions.seed}
        return Biology(fits, joint, section | self.asem)


def read_biology(document: Keys, folder: Path) -> BiologyPlan:
    """Check the table against the rest of the file, and read the fish, found from ``folder``."""
    section = checked_table(document[SECTION], SECTION, KEYS)
    _refuse_rivals(document, section)

    def given(names: tuple[str, ...]) -> Keys:
        return {name: section[name] for name in names if name in section}

    with blamed_on(f"In [{SECTION}]"):
        if "amax" not in section:
            raise InputError("Give amax, the oldest age.")
        assumed = given(_ASSUMED)
        if "M_species" in assumed:
            assumed["M_species"] = _path("M_species", assumed["M_species"], folder)
        assumptions, request = Assumptions(**assumed), Request(**given(_MCMC))
        schedule_of(request)
        paths = {name: _path(name, value, folder) for name, value in given(_FILES).items()}
        prepared = prepare(paths.get("samples"), paths, *(section.get(x) for x in _READING))
        require_models(prepared)
    return BiologyPlan(prepared, request, assumptions, given(_ASEM))


def _refuse_rivals(document: Keys, section: Keys) -> None:
    if "life_history" in document:
        raise InputError(f"[{SECTION}] takes the place of [life_history]. Keep one.")
    build = checked_table(document.get("build", {}), "build")
    for name in build.keys() & {"r_prior", "r_dist", "BmsyK"}:
        raise InputError(f"[{SECTION}] takes the place of {name} in [build]. Keep one.")
    for name, changes in checked_table(document.get("scenarios", {}), "scenarios").items():
        own = checked_table(changes, f"scenarios.{name}").get("life_history", {})
        # The draws would overrule such a change, which would then have no effect.
        for key in checked_table(own, f"scenarios.{name}.life_history").keys() - set(_ASEM):
            raise InputError(
                f"Scenario {name!r} cannot change {key}, which [{SECTION}] supplies. "
                "Run another file with that change."
            )
    if "select" in document:
        for name in section.keys() & set(_ASEM):
            raise InputError(f"JABBA-Select does not use {name} in [{SECTION}]. Remove it.")
    elif "selectivity" not in section:
        raise InputError(f"[{SECTION}] needs a selectivity, such as selectivity = [SL50, SL95].")


def _path(name: str, value: object, folder: Path) -> Path:
    if not isinstance(value, str):
        raise InputError(f'{name} must be the name of a file, as in {name} = "fish.csv".')
    return folder / Path(value).expanduser()
