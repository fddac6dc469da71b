"""What an assessment is called, and the user's own tables. Neither changes the posterior."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Years
from pyjabba.file_labels import FileLabel


@dataclass(frozen=True, kw_only=True)
class Labels:
    """The words on a fit's tables, plots and files. An empty one is not known."""

    assessment: str = ""
    scenario: str = ""
    #: The unit of catch, such as "(t)".
    catch_metric: str = ""
    #: "Fmsy" or "Hmsy".
    harvest_label: str = ""
    #: The B/K that stands in for Bmsy/K in stock status, if one does.
    target: float | None = None

    def file_label(self, runs: Sequence[str] = ()) -> str:
        """ASSESSMENT_SCENARIO for a file's name, or the runs' names where those are not known."""
        known = [name for name in (self.assessment, self.scenario) if name]
        return FileLabel.of(known or ["-".join(runs)])


def checked_labels(
    assessment: object, scenario: object, catch_metric: object, harvest_label: object
) -> Labels:
    """From the arguments of those names."""
    return Labels(
        assessment=str(assessment),
        scenario=str(scenario),
        catch_metric=str(catch_metric),
        harvest_label=checks.choice("harvest_label", harvest_label, ("Fmsy", "Hmsy")),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Tables:
    """The user's tables, each with a year column and a row for every year of the model."""

    catch: pd.DataFrame
    #: In a catch-only fit, the dummy index.
    cpue: pd.DataFrame
    se: pd.DataFrame | None = None
    auxiliary: pd.DataFrame | None = None
    auxiliary_se: pd.DataFrame | None = None

    @property
    def years(self) -> Years:
        return self.catch.iloc[:, 0].to_numpy()
