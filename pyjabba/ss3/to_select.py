"""From a Stock Synthesis run to the five tables and the priors of JABBA-Select."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pyjabba import checks
from pyjabba.errors import InputError, JabbaWarning, warn
from pyjabba.files import PathLike
from pyjabba.life.history import LifeHistory
from pyjabba.printing import printable
from pyjabba.ss3 import life as run_life
from pyjabba.ss3 import series
from pyjabba.ss3.convert import SS3Conversion, ss3_to_jabba
from pyjabba.ss3.folder import Section, data_section, life_sections, write_assessment
from pyjabba.ss3.run import SS3Run, read_ss3
from pyjabba.ss3.select_fleets import run_fleets

#: SB0's prior takes only its order of magnitude from the run, whose data are fitted again.
_SB0_CV, _PSI_CV = 2.0, 0.25


@dataclass(frozen=True, eq=False, repr=False)
class SelectConversion:
    """What ``ss3_to_select`` made of a run.

    Attributes:
        name: The name of the run.
        tables: The five tables: catch, cpue, se, selex and select.
        life: The run's biology.
        cv: The CVs of its uncertain parameters.
        priors: ``SB0_prior`` and ``psi_prior``, each as (mean, CV).
        remarks: A sentence for each thing that was left out or assumed.
    """

    name: str
    tables: dict[str, pd.DataFrame]
    life: LifeHistory
    cv: Mapping[str, float]
    priors: dict[str, tuple[float, float]]
    remarks: tuple[str, ...]

    def arguments(self) -> dict[str, Any]:
        """The arguments for ``build_jabba_select(**arguments)``."""
        return (
            self.tables | self.priors | {"life": self.life, "cv": self.cv, "assessment": self.name}
        )

    def summary(self) -> str:
        """Which series share each selectivity."""
        groups = self.tables["select"].groupby("Selectivity")["Fleet"].agg(", ".join)
        lines = [f"  S{number}: {names}" for number, names in groups.items()]
        return "\n".join([f"{self.name}: years {len(self.tables['catch'])}, selectivities", *lines])

    def write(self, folder: PathLike, *, force: bool = False) -> Path:
        """Write the tables and an ``assessment.toml`` for ``pyjabba run``, and return its path.

        Args:
            folder: Where to write them.
            force: Whether to replace files that exist.
        """
        sections: dict[str, Section] = {
            "data": data_section({name: self.tables[name] for name in ("catch", "cpue", "se")}),
            "select": {name: f"{name}.csv" for name in ("selex", "select")},
            "build": {"assessment": self.name, **self.priors},
            "fit": {"engine": "nuts", "seed": 123},
            **life_sections(self.life.arguments(), cv=self.cv),
        }
        return write_assessment(folder, self.name, self.tables, sections, self.remarks, force)

    def __repr__(self) -> str:
        return printable("\n".join([self.summary(), *self.remarks]))


@checks.suggests_arguments
def ss3_to_select(
    run: SS3Run | PathLike,
    *,
    indices: Sequence[str] | None = None,
    h: float | None = None,
    cv: Mapping[str, float] | None = None,
) -> SelectConversion:
    """The tables, biology and priors with which JABBA-Select can assess the stock of an SS3 run.

    Fleets with the same selectivity are grouped, and each group's is fitted with a logistic or
    the five-parameter dome. It warns of what it leaves out or assumes.

    Args:
        run: The run, or a path for ``read_ss3``.
        indices: The names of the indices to keep; by default as in ``ss3_to_jabba``.
        h: A steepness to use in place of the run's.
        cv: The CVs of the uncertain parameters; by default as in ``ss3_to_jabba``.
    """
    run = run if isinstance(run, SS3Run) else read_ss3(run)
    stock = run_life.run_stock(run.output, h=h)
    with warnings.catch_warnings(action="ignore", category=JabbaWarning):  # those that apply follow
        plain = ss3_to_jabba(run, indices=indices, h=h, cv=cv, n=100)
    if plain.cpue is None or plain.se is None or plain.prior is None:
        raise InputError(
            f"JABBA-Select needs an index and the biology of the run {run.name}. "
            + " ".join(f"Left out {item}: {why}." for item, why in plain.left_out.to_numpy())
        )
    fleets = run_fleets(run, stock.life, plain.catch, plain.cpue)
    tables = {"catch": plain.catch, "cpue": plain.cpue, "se": plain.se}
    result = SelectConversion(
        name=run.name,
        tables=tables | {"selex": fleets.selex, "select": fleets.select},
        life=stock.life,
        cv=stock.default_cv() if cv is None else cv,
        priors=_priors(run, stock.life),
        remarks=(*_remarks(plain), *fleets.notes),
    )
    for remark in result.remarks:
        warn(remark)
    return result


def _remarks(plain: SS3Conversion) -> list[str]:
    """Unlike JABBA, this model knows what an index measures."""
    return [remark for remark in plain.remarks() if "as proportional to biomass" not in remark]


def _priors(run: SS3Run, life: LifeHistory) -> dict[str, tuple[float, float]]:
    """The run's spawning output may be in eggs, so SB0 is its biomass in that proportion."""
    stock, virgin = life.at_age(), series.virgin(run.output)
    unfished = stock.survivors(stock.M)
    spawners = stock.spawning_biomass(unfished).item() / (stock.weight * unfished).sum()
    SB0 = float(f"{spawners * virgin['total_biomass']:.3g}")
    psi = min(run.timeseries["spawning_output"].iloc[0] / virgin["spawning_output"], 1.0)
    return {"SB0_prior": (SB0, _SB0_CV), "psi_prior": (round(float(psi), 3), _PSI_CV)}
