"""The examples in the docstrings of the public names run, and the main functions have one."""

import copy
import doctest
import inspect
import re
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

import pyjabba as jb
from pyjabba.app.example import example_model, write_example


def public_docstrings():
    """The docstring of each public name and each public member of a class, once."""
    found = {}
    for name in jb.__all__:
        item = getattr(jb, name)
        found.setdefault(inspect.getdoc(item), name)
        for member in dir(item) if inspect.isclass(item) else ():
            if not member.startswith("_"):
                found.setdefault(inspect.getdoc(getattr(item, member)), f"{name}.{member}")
    return {name: text for text, name in found.items() if text}


EXAMPLES = {name: text for name, text in public_docstrings().items() if ">>>" in text}

REFERENCE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")


def listed(text):
    return re.findall(r"`([\w*]+)`", text)


def test_the_reference_lists_every_public_name_and_no_other():
    patterns = listed(REFERENCE[REFERENCE.index("## ") :])
    found = {x: [name for name in jb.__all__ if fnmatchcase(name, x)] for x in patterns}
    assert [pattern for pattern, names in found.items() if not names] == []
    assert set(jb.__all__) - set().union(*found.values()) == set()


def test_a_newcomers_names_each_have_an_example():
    names = listed(REFERENCE.split("## ")[1])
    assert len(names) == 12
    assert [name for name in names if ">>>" not in inspect.getdoc(getattr(jb, name))] == []


@pytest.fixture(scope="module")
def fit(example_input):
    return example_input.fit(engine="nuts", quickmcmc=True, verbose=False)


@pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_example_runs(name, fit, tmp_path, monkeypatch, capsys):
    write_example(tmp_path)
    monkeypatch.chdir(tmp_path)
    fit = copy.deepcopy(fit)
    names = {"jb": jb, "inp": fit.input, "fit": fit, "life": example_model().life}
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], names, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.DocTestRunner(verbose=False, optionflags=flags).run(example)
    assert not result.failed, capsys.readouterr().out
