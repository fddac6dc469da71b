"""R's file formats, against R itself and against the rdata package."""

import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from r_compat.errors import FormatError
from r_compat.rfiles import load_r_file, save_r_file, save_rds

R_VALUES = r"""
latin <- "A\xf1o"; Encoding(latin) <- "latin1"
x <- list(
  catch = c(10L, NA, 30L), empty = c(NA, NA), flags = c(TRUE, FALSE), real = c(1.5, NA, Inf),
  text = c("b\u00e9 \"q\"?\n\\", NA, "", latin), named = c(a = 1, b = 2), nothing = NULL,
  factor = factor(c("y", NA, "x"), levels = c("y", "x")), complex = 1+2i, raw = as.raw(c(1, 255)),
  sequence = 1990:2020, long = as.numeric(3:1), sorted = sort(c(2, 1)),
  deferred = as.character(c(1e5, 0.1 + 0.2, NA, 1990)),
  matrix = matrix(1:6, 2), unnamed = list(1, "a"),
  cube = array(1:12 / 2, 2:4, list(year = c("1990", "1991"), q = c("a", "b", "c"), r = NULL)),
  table = data.frame(n = c(1L, NA), f = factor(c("u", "v")), row.names = c("K", "r"))
)
"""

WORKSPACES = """
compiled <- compiler::cmpfun(function(x, ...) { g <- function(y) x[[y]] + 1; for (i in 1:2) g(i) })
models <- list(lm(dist ~ speed, cars), sum, `if`, quote(a + b), expression(1), getClass("numeric"),
               new("externalptr"), asNamespace("stats"), asNamespace("base"), emptyenv(), sd)
loop <- new.env(); loop$self <- loop; delayedAssign("lazy", stop("run"), assign.env = loop)
for (i in 1:3000) assign(paste0("v", i), i)
for (packing in c("gzip", "bzip2", "xz")) save(list = ls(), file = packing, compress = packing)
save(list = ls(), file = "plain", compress = FALSE)
save(list = ls(), file = "ascii", ascii = TRUE)
save(list = ls(), file = "version2", version = 2)
saveRDS(x, "x.rds")
"""


@pytest.fixture(scope="module")
def written_by_r(rscript, tmp_path_factory):
    folder = tmp_path_factory.mktemp("written_by_r")
    rscript(R_VALUES + WORKSPACES, folder)
    return folder


@pytest.mark.parametrize("kind", ["gzip", "bzip2", "xz", "plain", "ascii", "version2"])
def test_values_are_read_from_a_workspace_full_of_code(written_by_r, kind):
    workspace = load_r_file(written_by_r / kind)
    assert workspace["compiled"] is None
    assert workspace["v3000"] == [3000]
    x = workspace["x"]
    expected = {
        "catch": [10, np.nan, 30],
        "empty": [np.nan, np.nan],
        "flags": [True, False],
        "real": [1.5, np.nan, np.inf],
        "text": ['bé "q"?\n\\', None, "", "Año"],
        "complex": [1 + 2j],
        "raw": [1, 255],
        "sequence": range(1990, 2021),
        "long": [3, 2, 1],
        "deferred": ["1e+05", "0.3", None, "1990"],
        "sorted": [1, 2],
        "matrix": [[1, 3, 5], [2, 4, 6]],
    }
    for name, values in expected.items():
        np.testing.assert_array_equal(x[name], values, err_msg=name)
    assert x["nothing"] is None
    assert x["named"].to_dict() == {"a": 1, "b": 2}
    assert (list(x["factor"].codes), list(x["factor"].categories)) == ([0, -1, 1], ["y", "x"])
    assert x["cube"].sel(year="1991", q="b")[1] == 5
    assert x["table"].loc["r", "f"] == "v"
    assert np.isnan(x["table"].loc["r", "n"])


def test_r_finds_what_is_written_identical(rscript, written_by_r, tmp_path):
    table = {"n": pd.array([1, None], "Int64"), "f": pd.Categorical(["u", "v"])}
    plain = {
        "catch": pd.array([10, None, 30], "Int64"),
        "empty": pd.array([None, None], "boolean"),
        "real": np.array([1.5, np.nan, np.inf]),
        "text": np.array(['bé "q"?\n\\', None, "", "Año"]),
        "named": pd.Series({"a": 1.0, "b": 2.0}),
        "nothing": None,
        "factor": pd.Categorical(["y", None, "x"], ["y", "x"]),
        "matrix": np.array([[1, 3, 5], [2, 4, 6]]),
        "unnamed": [1.0, "a"],
        "cube": load_r_file(written_by_r / "x.rds")["cube"],
        "table": pd.DataFrame(table, index=["K", "r"]),
    }
    save_r_file(plain, tmp_path / "plain.RData", "plain")
    save_r_file(load_r_file(written_by_r / "x.rds"), tmp_path / "same.rds", "unused")
    check = """load("plain.RData")
    cat(identical(plain, x[names(plain)]), identical(readRDS("same.rds"), x))"""
    assert rscript(R_VALUES + check, tmp_path) == "TRUE TRUE"


def test_rdata_reads_what_is_written(tmp_path):
    frame = pd.DataFrame({"year": [1990, 1991], "catch": [1.5, np.nan], "fleet": ["ñ", "b"]})
    labelled = xr.DataArray([[1.0, 2.0]], {"dim_0": ["a"], "dim_1": ["u", "v"]})
    save_rds({"frame": frame, "labelled": labelled, "big": 2**40}, tmp_path / "x.rds")
    theirs = rdata.read_rds(tmp_path / "x.rds")
    pd.testing.assert_frame_equal(
        theirs["frame"].reset_index(drop=True), frame, check_dtype=False, check_column_type=False
    )
    xr.testing.assert_equal(theirs["labelled"], labelled)
    assert theirs["big"] == [2.0**40]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("file_format", ["xdr", "ascii"])
def test_what_rdata_writes_is_read_and_integer_na_is_nan(tmp_path, pack, file_format):
    path = tmp_path / "x.rda"
    frame = pd.DataFrame(
        {"Año": pd.array([7, None], "Int32"), "no": pd.array([None] * 2, "boolean")}
    )
    rdata.write_rda(path, {"catch": frame}, file_format=file_format, compression=None)
    path.write_bytes(pack(path.read_bytes()))
    catch = load_r_file(path)["catch"]
    assert list(catch) == ["Año", "no"]
    np.testing.assert_array_equal(catch, [[7, np.nan], [np.nan, np.nan]])


def test_text_of_unstated_encoding_falls_back_to_windows_latin(tmp_path):
    path = tmp_path / "x.rds"
    save_rds("A~o", path, compress=False)
    path.write_bytes(path.read_bytes().replace(b"A~o", "Año".encode("latin-1")))
    assert load_r_file(path) == ["Año"]


def test_text_that_r_cannot_hold_is_refused(tmp_path):
    with pytest.raises(FormatError, match="null character"):
        save_rds("a\0b", tmp_path / "x.rds")


_TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"))
_VECTORS = st.one_of(
    st.lists(st.floats()).map(np.array),
    st.lists(st.integers(-(2**31) + 1, 2**31 - 1), min_size=1).map(np.array),
    st.lists(st.booleans(), min_size=1).map(np.array),
    st.lists(_TEXT | st.none()).map(lambda texts: np.array(texts, dtype=object)),
)


@given(st.dictionaries(_TEXT.filter(bool), _VECTORS, min_size=1, max_size=4))
def test_vectors_keep_their_names_types_and_values(tmp_path_factory, vectors):
    path = tmp_path_factory.getbasetemp() / "vectors.rds"
    save_rds(vectors, path)
    loaded = load_r_file(path)
    assert list(loaded) == list(vectors)
    for name, vector in vectors.items():
        np.testing.assert_array_equal(loaded[name], vector, strict=True)
