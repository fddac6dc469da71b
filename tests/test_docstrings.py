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
from tests.test_docs import case


def public_docstrings():
    """The docstring of each public name and each public method or property of a class, once."""
    items = {name: getattr(jb, name) for name in jb.__all__}
    for name, item in list(items.items()):
        for member, value in inspect.getmembers(item) if inspect.isclass(item) else ():
            if not member.startswith("_") and hasattr(value, "__get__"):
                items[f"{name}.{member}"] = value
    first_names = {inspect.getdoc(item): name for name, item in reversed(items.items())}
    return {name: text for text, name in first_names.items() if text}


EXAMPLES = {name: text for name, text in sorted(public_docstrings().items()) if ">>>" in text}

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
@pytest.mark.parametrize("name", [case(name, text, name) for name, text in EXAMPLES.items()])
def test_example_runs(name, fit, tmp_path, monkeypatch, capsys):
    write_example(tmp_path)
    monkeypatch.chdir(tmp_path)
    fit = copy.deepcopy(fit)
    names = {"jb": jb, "inp": fit.input, "fit": fit, "life": example_model().life}
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], names, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.DocTestRunner(verbose=False, optionflags=flags).run(example)
    assert not result.failed, capsys.readouterr().out
