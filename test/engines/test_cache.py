import os
import subprocess
import sys
import tempfile

import pytest
from support import DANN, ROOT

from dann_ros.engines.fused.cache import cached


def must_not_build():
    raise AssertionError("it was built again")


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    folder = tmp_path / "cache"
    monkeypatch.setenv("DANN_CACHE_DIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return folder


@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(lambda data: b"", id="emptied"),
        pytest.param(lambda data: data[:-1], id="truncated"),
        pytest.param(lambda data: data[:-1] + b"!", id="altered"),
    ],
)
def test_an_entry_is_kept_by_content_and_rebuilt_if_damaged(cache_folder, damage):
    assert cached("a", lambda: b"code") == b"code"
    assert cached("a", must_not_build) == b"code"
    (entry,) = cache_folder.iterdir()

    assert cached("b", lambda: b"other") == b"other"

    entry.write_bytes(damage(entry.read_bytes()))
    assert cached("a", lambda: b"fresh") == b"fresh"
    assert cached("a", must_not_build) == b"fresh"


def test_a_home_that_cannot_be_written_falls_back_and_so_does_a_missing_temporary_folder(
    cache_folder, monkeypatch
):
    cache_folder.write_text("a file, which not even root can make a folder in")
    assert cached("a", lambda: b"code") == b"code"
    assert cached("a", must_not_build) == b"code"

    monkeypatch.setattr(tempfile, "tempdir", str(cache_folder))
    assert cached("a", lambda: b"again") == b"again"


def test_a_folder_that_anyone_can_write_is_not_trusted(cache_folder):
    cached("a", lambda: b"planted")
    cache_folder.chmod(0o777)

    assert cached("a", lambda: b"own") == b"own"


def start_anneal():
    command = [*DANN, "anneal", "paper"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT, env=os.environ)


def output_of(process):
    stdout, _ = process.communicate()
    return stdout


@pytest.mark.slow
def test_two_cold_processes_at_once_and_then_a_corrupt_cache_give_one_gain(cache_folder):
    first = start_anneal()
    second = start_anneal()
    first_gain = output_of(first)
    second_gain = output_of(second)

    for entry in cache_folder.iterdir():
        entry.write_bytes(entry.read_bytes()[:500])
    rebuilt_gain = output_of(start_anneal())

    assert first_gain.startswith(b"format")
    assert second_gain == first_gain
    assert rebuilt_gain == first_gain


LOAD_IN_FRAGMENTED_MEMORY = """
import ctypes
import mmap

from dann_ros.engines.fused import native


def new_page():
    return mmap.mmap(-1, mmap.PAGESIZE)


def address_of(page):
    return ctypes.addressof(ctypes.c_char.from_buffer(page))


text = "define double @f(double %x) { %y = fmul double %x, 1.25\\n ret double %y }"
native._library("warm up", lambda: text)

# Leave one free page, with the next free memory more than 4 GB below it.
spare = new_page()
barrier = mmap.mmap(-1, 2**33, flags=mmap.MAP_PRIVATE, prot=0)
pages = [new_page()]
while address_of(pages[-1]) > address_of(spare) - 2**32:
    pages.append(new_page())
spare.close()

address = native._library("crowded", lambda: text).get_function_address("f")
function = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(address)
print(function(2))
"""


def test_a_kernel_loads_where_the_only_free_pages_are_gigabytes_apart(cache_folder):
    command = [sys.executable, "-c", LOAD_IN_FRAGMENTED_MEMORY]
    output = subprocess.check_output(command, cwd=ROOT, text=True)

    assert output == "2.5\n"
