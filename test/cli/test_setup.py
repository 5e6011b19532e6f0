"""`dann setup` and the environment that it makes. `make test-stock` runs the whole of it, beside old packages."""

import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from dann_ros import SetupError
from dann_ros.cli import installer
from dann_ros.runtime import training


@pytest.fixture
def environment(tmp_path, monkeypatch):
    monkeypatch.setenv("DANN_TRAINING_ENV", str(tmp_path / "training"))
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path / "training"


@pytest.mark.parametrize(
    ("own", "present", "absent"),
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
    environment, tmp_path, own, present, absent
):
    for name, version in own.items():
        (tmp_path / f"{name}-{version}.dist-info").mkdir()
        (tmp_path / f"{name}-{version}.dist-info/METADATA").write_text(
            f"Name: {name}\nVersion: {version}\n"
        )
    sys.path[:] = [str(tmp_path)]
    wanted = " ".join(installer.requirements(torch=True))
    assert all(name in wanted for name in [*present, "coverage>=7.6.1"])
    assert not any(name in wanted for name in absent)


def test_a_failure_gives_pips_own_complaint_and_does_not_blame_the_compiler(
    environment, dann, monkeypatch
):
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setattr(installer, "requirements", lambda torch: ["a-package-that-is-nowhere"])
    status, out, err = dann("setup")
    assert (status, out) == (2, "")
    assert "No matching distribution found for a-package-that-is-nowhere" in err[-1]
    assert "compiler" not in err[-1]


def test_packages_that_install_but_cannot_anneal_are_no_success(environment, dann, monkeypatch):
    monkeypatch.setattr(installer, "requirements", lambda torch: ["pip"])
    Path(training.library()).mkdir(parents=True)
    Path(training.library(), "numba.py").write_text(
        "raise AttributeError('coverage has no attribute types')"
    )
    status, out, err = dann("setup")
    assert (status, out) == (2, "")
    assert err[-1].endswith("an anneal failed: AttributeError: coverage has no attribute types")


@pytest.mark.parametrize(("owner", "first"), [(sys.prefix, True), ("/another/python", False)])
def test_the_environment_goes_before_a_pythons_own_packages_only_if_that_python_made_it(
    environment, owner, first
):
    os.makedirs(training.library())
    (environment / training.OWNER_FILE).write_text(owner)
    training.activate()
    assert (sys.path[0] == training.library()) == first


def test_an_old_numpy_that_is_imported_already_is_named(monkeypatch):
    with (
        monkeypatch.context() as patch,
        pytest.raises(SetupError, match=r"NumPy 1\.21\.5 is already imported"),
    ):
        patch.setitem(sys.modules, "numpy", SimpleNamespace(__version__="1.21.5"))
        training.require()
