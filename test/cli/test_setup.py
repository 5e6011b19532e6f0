"""`dann setup` and the environment that it makes.

`make test-stock` runs the whole command, beside old system packages.
"""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement
from support import ROOT, require

from dann_ros import SetupError
from dann_ros.cli import installer
from dann_ros.engines.fused import nvrtc
from dann_ros.runtime import training


@pytest.fixture
def environment(tmp_path, monkeypatch):
    monkeypatch.setenv("DANN_TRAINING_ENV", str(tmp_path / "training"))
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path / "training"


@pytest.mark.parametrize(
    ("system_versions", "requested", "not_requested"),
    [
        ({"numpy": "1.26.4", "pybullet": "3.2.5"}, ["numpy==1.26.4"], ["pybullet"]),
        (
            {"numpy": "1.21.5", "pybullet": "3.1.7", "torch": "2.13.0+cpu"},
            ["numpy>=1.26,<2", "pybullet"],
            ["torch"],
        ),
        ({"numpy": "2.2.6", "torch": "1.8.1"}, ["numpy==2.2.6", "pybullet", "torch"], []),
    ],
)
def test_only_what_is_recent_enough_is_kept_from_the_system(
    environment, tmp_path, system_versions, requested, not_requested
):
    for name, version in system_versions.items():
        distribution = tmp_path / f"{name}-{version}.dist-info"
        distribution.mkdir()
        (distribution / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
    sys.path[:] = [str(tmp_path)]

    requirements = " ".join(installer.requirements(torch=True))

    assert "coverage>=7.6.1" in requirements
    for name in requested:
        assert name in requirements
    for name in not_requested:
        assert name not in requirements


@pytest.fixture
def machine(monkeypatch):
    """Return a function that fits a driver of some version, or None, and cards such as (8, 6)."""

    def answer(output, value):
        output._obj.value = value
        return 0

    def fit(version, fitted):
        def open_library(name):
            if version is None:
                raise OSError(name)
            return SimpleNamespace(
                cuInit=lambda flags: 0 if fitted else 100,  # CUDA_ERROR_NO_DEVICE
                cuDriverGetVersion=lambda out: answer(out, version),
                cuDeviceGetCount=lambda out: answer(out, len(fitted)),
                cuDeviceGet=answer,
                cuDeviceGetAttribute=lambda out, attribute, device: answer(
                    out, fitted[device.value][{75: 0, 76: 1}[attribute]]
                ),
            )

        monkeypatch.setattr(installer.ctypes, "CDLL", open_library)

    return fit


@pytest.mark.parametrize(
    ("driver", "fitted", "major"),
    [
        (None, [], 13),
        (13000, [], 13),
        (12040, [(8, 6)], 12),
        (14000, [(9, 0)], 13),
        (13000, [(7, 5)], 13),  # A T4.
        (13000, [(7, 0)], 12),  # A V100.
        (13000, [(8, 9), (6, 1)], 12),  # An RTX 4090 and a GTX 1080.
    ],
)
def test_the_gpus_packages_suit_the_driver_and_every_card(machine, driver, fitted, major):
    machine(driver, fitted)
    assert f"cuda-toolkit[nvrtc]=={major}.*" in installer.cuda_requirements()


def test_a_driver_older_than_cuda_12_is_refused(machine):
    machine(11080, [(8, 6)])
    with pytest.raises(SetupError, match="has CUDA 11"):
        installer.cuda_requirements()


@pytest.mark.parametrize(
    ("major", "too_old", "torchs"), [(12, "12.9.0", "12.9.4"), (13, "13.0.0", "13.0.3")]
)
def test_the_bindings_have_a_floor_that_torchs_cuda_builds_meet(major, too_old, torchs):
    requirements = map(Requirement, training.CUDA[major])
    (allowed,) = (each.specifier for each in requirements if each.name == "cuda-bindings")

    assert list(allowed.filter([too_old, torchs, f"{major + 1}.0.0"])) == [torchs]


def test_a_python_with_no_packages_compiles_with_the_environments_nvrtc(environment, tmp_path):
    require(nvrtc.wheels(), "NVRTC")
    library = Path(training.library())
    library.parent.mkdir(parents=True)
    library.symlink_to(nvrtc.wheels()[0].locate_file(""))
    script = """
from dann_ros.runtime import training
training.activate()
from dann_ros.engines.fused.nvrtc import machine_code
print(machine_code("__global__ void nothing() {}", 80)[:4])
"""

    output = subprocess.check_output(
        [os.path.realpath(sys.executable), "-S", "-c", script],
        env=os.environ | {"DANN_CACHE_DIR": str(tmp_path / "empty")},
        cwd=ROOT,
        text=True,
    )

    assert output.strip() == str(b"\x7fELF")


def test_a_failure_gives_pips_own_error_and_no_advice_about_the_compiler(
    environment, dann, monkeypatch
):
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setattr(installer, "requirements", lambda torch: ["a-package-that-is-nowhere"])

    status, out, err = dann("setup")

    assert status == 2
    assert out == ""
    assert "No matching distribution found for a-package-that-is-nowhere" in err[-1]
    assert "compiler" not in err[-1]


def test_packages_that_install_but_cannot_anneal_are_no_success(environment, dann, monkeypatch):
    monkeypatch.setattr(installer, "requirements", lambda torch: ["pip"])
    library = Path(training.library())
    library.mkdir(parents=True)
    (library / "numba.py").write_text("raise AttributeError('coverage has no attribute types')")

    status, out, err = dann("setup")

    assert status == 2
    assert out == ""
    assert err[-1].endswith("an anneal failed: AttributeError: coverage has no attribute types")


@pytest.mark.parametrize(("owner", "goes_first"), [(sys.prefix, True), ("/another/python", False)])
def test_the_environment_goes_before_a_pythons_own_packages_only_if_that_python_made_it(
    environment, owner, goes_first
):
    os.makedirs(training.library())
    (environment / training.OWNER_FILE).write_text(owner)

    training.activate()

    is_first = sys.path[0] == training.library()
    assert is_first == goes_first


def test_an_old_numpy_that_is_imported_already_is_named(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "numpy", SimpleNamespace(__version__="1.21.5"))
        with pytest.raises(SetupError, match=r"NumPy 1\.21\.5 is already imported"):
            training.require()
