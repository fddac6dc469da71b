"""No other object in a workspace stops the wanted one from being read."""

import struct
import tracemalloc

import numpy as np
import pytest

import pyjabba as jb
from r_compat.errors import FormatError
from r_compat.plain import from_python, has_elements
from r_compat.rfiles import load_r_file, load_r_object, save_rdata
from r_compat.serial import streams
from r_compat.serial.encode import encode
from r_compat.serial.objects import Type

# R saves in the order given. The input comes last, and refers back to names that the others used.
NEIGHBOURS = r"""
inp <- readRDS("input.rds")
nested <- data.frame(a = 1:2); nested$inner <- data.frame(b = 3:4, c = c("x", "y"))
times <- data.frame(a = 1:2); times$when <- as.POSIXlt(c("2001-01-01", "2002-01-01"))
ragged <- structure(list(a = 1:2, b = 1:3), class = "data.frame", row.names = 1:2)
deep <- list(); for (i in 1:2000) deep <- list(deep)
formula <- reformulate(paste0("x", 1:2000))
chain <- emptyenv(); for (i in 1:2000) chain <- new.env(hash = FALSE, parent = chain)
marked <- 1; for (i in 1:1000) marked <- structure(1, inner = marked)
cells <- matrix(list(1, "a", NULL, sum), 2, dimnames = list(c("a", "a"), NULL))
bytes <- "\xff\xfe"; Encoding(bytes) <- "bytes"
account <- setRefClass("Account", fields = list(x = "numeric"))$new(x = 1)
others <- setdiff(ls(), "inp")
save(list = c(others, "inp"), file = "binary.RData", compress = FALSE)
save(list = c(setdiff(others, "account"), "inp"), file = "ascii.RData", ascii = TRUE)
vast <- 1:2e9
save(vast, inp, file = "vast.RData")
"""


@pytest.fixture(scope="module")
def folder(rscript, example_input, tmp_path_factory):
    folder = tmp_path_factory.mktemp("workspaces")
    jb.write_r(example_input, folder / "input.rds")
    rscript(NEIGHBOURS, folder)
    return folder


def assert_same_catch(read, original):
    np.testing.assert_array_equal(read.jagsdata["TC"], original.jagsdata["TC"])
    assert list(read.data["catch"]) == list(original.data["catch"])


@pytest.mark.parametrize("name", [None, "inp"])
@pytest.mark.parametrize("file", ["binary.RData", "ascii.RData"])
def test_odd_and_deep_neighbours(folder, example_input, file, name):
    assert_same_catch(jb.read_r(folder / file, name), example_input)


def test_a_data_frame_within_a_data_frame_is_spread_out(folder):
    nested = load_r_file(folder / "binary.RData")["nested"]
    assert nested.to_dict("list") == {"a": [1, 2], "inner.b": [3, 4], "inner.c": ["x", "y"]}


def test_naming_another_object_says_what_it_is_not(folder):
    with pytest.raises(jb.InputError, match="'ragged' holds no JABBA input"):
        jb.read_r(folder / "binary.RData", "ragged")


def test_a_neighbour_past_the_limit_is_passed_over(folder, example_input):
    with pytest.warns(jb.JabbaWarning, match="vast went unread"):
        assert_same_catch(jb.read_r(folder / "vast.RData"), example_input)
    assert_same_catch(jb.read_r(folder / "vast.RData", "inp"), example_input)
    with pytest.raises(jb.InputError, match="'vast' unpacks to more than the limit"):
        jb.read_r(folder / "vast.RData", "vast")


def test_a_name_reaches_an_object_that_the_others_leave_no_room_for(
    example_input, tmp_path, monkeypatch
):
    jbinput = load_r_file(jb.write_r(example_input, tmp_path / "input.rds"))
    path = tmp_path / "all.RData"
    save_rdata({"draws": np.zeros(2_000_000), "inp": jbinput}, path)
    monkeypatch.setattr(streams, "MAX_UNPACKED_BYTES", 16_001_000)
    with pytest.raises(jb.InputError, match=r"inp went unread.*give its name"):
        jb.read_r(path)
    assert_same_catch(jb.read_r(path, "inp"), example_input)
    tracemalloc.start()
    try:
        assert has_elements(load_r_object(path, only="inp").value[1], "jagsdata")
        assert tracemalloc.get_traced_memory()[1] < 8e6
    finally:
        tracemalloc.stop()


def _package_vector(kind, state):
    """A file that holds an ALTREP vector of the package "tables", as R Internals lays it out."""
    header, *state = encode(from_python(state))
    cell = struct.pack(">i", Type.PAIRLIST)
    symbols = [cell + struct.pack(">iii", 1, 9, len(x)) + x for x in (b"lazy_vector", b"tables")]
    end = struct.pack(">i", Type.NULL)
    recipe = b"".join(symbols) + cell + struct.pack(">iii", Type.INTEGER, 1, kind) + end
    return header + struct.pack(">i", Type.ALTREP) + recipe + b"".join(state) + end


@pytest.mark.parametrize(
    ("kind", "values"), [(Type.DOUBLE, [1.5, 2]), (Type.INTEGER, [1, 2]), (Type.CHARACTER, ["a"])]
)
def test_a_packages_vector_whose_state_is_the_plain_vector(tmp_path, kind, values):
    (tmp_path / "x.rds").write_bytes(_package_vector(kind, np.array(values)))
    assert load_r_file(tmp_path / "x.rds").tolist() == values


def test_a_vector_that_only_its_package_can_unpack_names_the_package(tmp_path):
    (tmp_path / "x.rds").write_bytes(_package_vector(Type.DOUBLE, "catch.parquet"))
    with pytest.raises(FormatError, match="only the R package tables"):
        load_r_file(tmp_path / "x.rds")
