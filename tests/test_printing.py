"""Names in any script can be printed, and can name files, under an ASCII locale."""

import io
import sys

import pytest

import pyjabba as jb
from pyjabba.base import safe_name
from pyjabba.base.display import say

NAMES = ["大眼金枪鱼", "メバチ", "Тунец"]


def terminal(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding=encoding, write_through=True)


@pytest.mark.parametrize(
    ("encoding", "shown"), [("ascii", r"\u0429 \u9baa"), ("cp1251", r"Щ \u9baa"), ("utf-8", "Щ 鮪")]
)
def test_only_the_letters_that_a_terminal_lacks_are_escaped(encoding, shown):
    say("Щ 鮪", stream := terminal(encoding))
    assert stream.buffer.getvalue().decode(encoding).strip() == shown


@pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")
def test_inputs_and_results_print_in_ascii(monkeypatch):
    stock, scenario, index = NAMES
    tables = {name: x.rename(columns={"Survey": index}) for name, x in jb.example_data().items()}
    inp = jb.build_jabba(**tables, assessment=stock, scenario=scenario, verbose=False)
    fit = jb.fit_jabba(inp, engine="nuts", ni=200, cores=1, verbose=False)
    monkeypatch.setattr(sys, "stdout", stream := terminal("ascii"))
    print(inp, fit, fit.check(), jb.compare(fit, fit, names=NAMES[:2]))
    assert ascii(stock).strip("'") in stream.buffer.getvalue().decode()


def test_file_names_keep_to_the_letters_that_the_system_has(monkeypatch):
    assert [safe_name(name) for name in NAMES] == NAMES
    monkeypatch.setattr(sys, "getfilesystemencoding", lambda: "ascii")
    names = {safe_name(name) for name in NAMES}
    assert len(names) == len(NAMES) and all(name.isascii() for name in names)
