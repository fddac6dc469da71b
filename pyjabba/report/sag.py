"""The summary by year that ICES takes, as XML for its Stock Assessment Graphs."""

from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from pyjabba import __version__
from pyjabba.analysis import (
    Advice,
    Ensemble,
    Fits,
    HarvestRule,
    Weights,
    fit_or_pool,
    yearly_status,
)
from pyjabba.base import InputError, PathLike, checks, warn, write_text
from pyjabba.contract import Terms
from pyjabba.report.blocks import fit_for_xml
from pyjabba.report.findings import catches_of, fits_in
from pyjabba.report.style import Limits, checked_style
from pyjabba.results import JabbaFit

_ROOT = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "ICES_Standard_Graphs.xsd",
}
#: ICES's codes for a biomass model and an age-based one, by what a model's process error acts on.
_MODEL_TYPES = {"biomass": "B", "recruitment": "A"}
#: The fields that the assessor may set or replace, by ICES's names.
_OWN_FIELDS = (
    *("AssessmentYear", "AssessmentComponent", "StockCategory", "ContactPerson", "Purpose"),
    *("ModelType", "ModelName", "CatchesLandingsUnits", "Bpa", "Fpa"),
)


@checks.suggests_arguments
def write_sag(
    fit: Fits | Ensemble,
    path: PathLike,
    *,
    stock: str,
    advice: Advice | None = None,
    interval: float = 0.95,
    limits: Limits = None,
    info: Mapping[str, str | float] | None = None,
    weights: Weights = None,
) -> Path:
    """Write the XML file that ICES's Stock Assessment Graphs take, and return its path.

    It has the catch, B/Bmsy and F/Fmsy by year, and B/Bmsy one year past the data. The reference
    points are multiples of Bmsy and Fmsy too. Biomass in the year past the data is stepped on with
    process error, as in the advice. A pool with a Stock Synthesis run lacks that year, and a pool
    whose members differ in their catches has no catch. Every number by year is a quantile of the
    fit's draws, so for SPiCT's model it differs from SPiCT's own by Monte Carlo error.

    Args:
        fit: A fit of any model, an ensemble, or a list or dict of fits to pool.
        path: The file, which is replaced if it exists.
        stock: ICES's code of the stock, such as "rjh.27.9a".
        advice: The result of ``catch_advice``. Its rule gives MSY Btrigger and Blim, which are
            otherwise 0.5 and 0.3.
        interval: The probability of the central intervals.
        limits: Blim and Flim, as in ``{"B": 0.3, "F": 1.7}``.
        info: Fields by ICES's names: AssessmentYear, AssessmentComponent, StockCategory,
            ContactPerson, Purpose, ModelType, ModelName, CatchesLandingsUnits, Bpa and Fpa.
            StockCategory and ContactPerson are empty unless you give them. ModelType is "B" for a
            biomass model and "A" for the age-structured one. It is empty for a pool of both, or
            a pool with another program's draws.
        weights: The weights of pooled fits, equal by default.

    Example:
        >>> jb.write_sag(fit, "tuna.xml", stock="tun.27.nea", advice=jb.catch_advice(fit)).name
        'tuna.xml'
    """
    if not (isinstance(stock, str) and stock.strip()):
        raise InputError(f'stock must be a code of ICES\'s, such as "rjh.27.9a", not {stock!r}.')
    if not isinstance(path, str | Path):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}.")
    source, own = fit_or_pool(fit, weights), _own_fields(info)
    rule, style = _rule_of(advice, source), checked_style("ICES", interval)
    of_rule = {"B": rule.limit} if rule.limit else {}
    points = {**style.limits, **of_rule, **checked_style(limits=limits).limits}
    fields = _fields(source, stock, rule, points) | {"ConfidenceIntervalDefinition": style.width}
    root = _element("Assessment", fields | own)
    root.attrib.update(_ROOT)
    for year, row in _by_year(source, style.interval).iterrows():
        root.append(_element("Fish_Data", {"Year": year, **row.dropna()}))
    ElementTree.indent(root)
    text = ElementTree.tostring(root, "unicode")
    write_text(f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n', path)
    return Path(path)


def _own_fields(info: Mapping[str, str | float] | None) -> dict[str, str | float]:
    if not isinstance(info, Mapping | None):
        raise InputError("info must give fields by name, as in {'StockCategory': 2}.")
    checks.known_names(map(str, info or {}), _OWN_FIELDS, "field in info")
    return {
        name: x if isinstance(x, str) else checks.number(f"{name} in info", x)
        for name, x in (info or {}).items()
    }


def _rule_of(advice: Advice | None, source: JabbaFit | Ensemble) -> HarvestRule:
    if advice is None:
        return HarvestRule.ices()
    if not isinstance(advice, Advice):
        raise InputError(f"advice must come from catch_advice, not be a {type(advice).__name__}.")
    if advice.year < source.yr[-1]:
        raise InputError(
            f"The advice is for {advice.year}, but the fit runs to {source.yr[-1]}. Make the "
            "advice from this fit."
        )
    return advice.rule


def _fields(
    source: JabbaFit | Ensemble, stock: str, rule: HarvestRule, limits: Mapping[str, float]
) -> dict[str, str | float]:
    """What is said once of the assessment. An empty text leaves its field for the assessor."""
    terms = Terms(source.labels)
    families = dict.fromkeys(fit.model.family for fit in fits_in(source).values())
    return {
        "StockCode": stock,
        "AssessmentYear": int(source.yr[-1]) + 1,
        "StockCategory": "",
        "ContactPerson": "",
        "Purpose": "Advice",
        "ModelType": _model_type(source),
        "ModelName": ", ".join(families),
        **({"MSYBtrigger": rule.trigger} if rule.trigger else {}),
        "FMSY": 1,
        "Blim": limits["B"],
        "Flim": limits["F"],
        "CatchesLandingsUnits": terms.unit,
        "StockSizeDescription": f"Biomass relative to {terms.Bref}",
        "StockSizeUnits": "",
        "FishingPressureDescription": f"F/F{terms.Bref[1:]}",
        "FishingPressureUnits": "ratio",
        "NameSystemProducedFile": f"pyjabba {__version__}",
    }


def _model_type(source: JabbaFit | Ensemble) -> str:
    """ICES's code for the type of model. It is empty unless all members are fits of one type."""
    members = [source] if isinstance(source, JabbaFit) else map(source.members.get, source.counted)
    first, *others = {x.model.deviating if isinstance(x, JabbaFit) else "" for x in members}
    return "" if others else _MODEL_TYPES.get(first, "")


def _by_year(source: JabbaFit | Ensemble, interval: float) -> pd.DataFrame:
    status, catches = yearly_status(source, interval), catches_of(source)
    if catches.shape[1] > 1:
        warn("The members' catches differ, so the file for ICES has no catches.")

    def columns(ratio: str, name: str) -> dict[str, pd.Series]:
        stats = {f"Low_{name}": "lower", name: "median", f"High_{name}": "upper"}
        return {tag: status[ratio, stat] for tag, stat in stats.items()}

    catch = {"Catches": catches.iloc[:, 0]} if catches.shape[1] == 1 else {}
    table = columns("stock", "StockSize") | catch | columns("harvest", "FishingPressure")
    return pd.DataFrame(table, status.index)


def _element(tag: str, fields: Mapping[str, str | float]) -> ElementTree.Element:
    """An element with a child for each field. Numbers have no exponent, and text stays text."""
    element = ElementTree.Element(tag)
    for name, x in fields.items():
        text = x if isinstance(x, str) else np.format_float_positional(x, 8, True, False, "-")
        ElementTree.SubElement(element, name).text = fit_for_xml(text)
    return element
