import os
import subprocess
import sys
import tempfile

import pytest
from support import DANN, ROOT

from dann_ros.engines.fused.cache import cached


def never():
    raise AssertionError("it was built again")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DANN_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / "cache"


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-1], lambda data: data[:-1] + b"!"]
)
def test_an_entry_is_kept_by_content_and_rebuilt_if_damaged(folder, damage):
    assert cached("a", lambda: b"code") == cached("a", never) == b"code"
    (entry,) = folder.iterdir()
    assert cached("b", lambda: b"other") == b"other"
    entry.write_bytes(damage(entry.read_bytes()))
    assert cached("a", lambda: b"fresh") == cached("a", never) == b"fresh"


def test_a_home_that_cannot_be_written_falls_back_and_so_does_a_missing_temporary_folder(
    folder, monkeypatch
):
    folder.write_text("a file, which not even root can make a folder in")
    assert cached("a", lambda: b"code") == cached("a", never) == b"code"
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    assert cached("a", lambda: b"again") == b"again"


def test_a_folder_that_anyone_can_write_is_not_trusted(folder):
    cached("a", lambda: b"planted")
    folder.chmod(0o777)
    assert cached("a", lambda: b"own") == b"own"


def test_two_cold_processes_at_once_and_then_a_corrupt_cache_give_one_gain(folder):
    def start():
        return subprocess.Popen(
            [*DANN, "anneal", "paper"], stdout=subprocess.PIPE, cwd=ROOT, env=os.environ
        )

    outputs = [process.communicate()[0] for process in (start(), start())]
    for entry in folder.iterdir():
        entry.write_bytes(entry.read_bytes()[:500])
    assert outputs == [start().communicate()[0]] * 2
    assert outputs[0].startswith(b"format")


CROWDED = """
import ctypes, mmap
from dann_ros.engines.fused import native

text = "define double @f(double %x) { %y = fmul double %x, 1.25\\n ret double %y }"
native._library("warm up", lambda: text)
spare = mmap.mmap(-1, mmap.PAGESIZE)
far = mmap.mmap(-1, 2**33, flags=mmap.MAP_PRIVATE, prot=0)
address = lambda page: ctypes.addressof(ctypes.c_char.from_buffer(page))
pages = [mmap.mmap(-1, mmap.PAGESIZE)]
while address(pages[-1]) > address(spare) - 2**32:
    pages.append(mmap.mmap(-1, mmap.PAGESIZE))
spare.close()
function = native._library("crowded", lambda: text).get_function_address("f")
print(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(function)(2))
"""


def test_a_kernel_loads_where_the_only_free_pages_are_gigabytes_apart(folder):
    assert subprocess.check_output([sys.executable, "-c", CROWDED], cwd=ROOT, text=True) == "2.5\n"
