import os
import re
import shutil
import subprocess
import sys
import zipfile
from xml.etree import ElementTree

import pytest
from support import ROOT

import dann_ros
from dann_ros.runtime import training


def test_the_package_the_launch_files_and_the_law_import_nothing_heavy():
    subprocess.run(
        [sys.executable, ROOT / "test" / "light_imports.py"],
        check=True,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )


def loaded_by(*modules):
    """Every module that a fresh Python holds after importing these, whether directly or through others."""
    script = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split())


def test_only_nodes_load_rclpy():
    paths = [
        path.relative_to(ROOT)
        for path in (ROOT / "dann_ros").rglob("[!_]*.py")
        if path.parent.name != "nodes"
    ]
    modules = [".".join(path.with_suffix("").parts) for path in paths if path.stem != "cuda"]
    assert "rclpy" not in loaded_by(*modules)
    assert not [
        path
        for path in paths
        if re.search(r"^\s*(from|import) rclpy", (ROOT / path).read_text(), re.M)
    ]


def test_annealing_loads_no_system_and_no_settings():
    loaded = loaded_by("dann_ros.annealing")
    assert "dann_ros.annealing.stages" in loaded
    assert not [
        name
        for name in loaded
        if re.match(r"scipy|dann_ros\.(systems|robot|analysis|settings)", name)
    ]


def test_a_folder_named_dann_ros_in_the_working_directory_does_not_hide_the_package(tmp_path):
    (tmp_path / "dann_ros").mkdir()
    subprocess.run([sys.executable, "-c", "from dann_ros import Gain"], cwd=tmp_path, check=True)


def test_the_manifests_agree():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == dann_ros.__version__
    for requirement in (*training.PACKAGES.values(), training.TORCH, training.COVERAGE):
        assert f'"{requirement}"' in (ROOT / "setup.py").read_text()


def test_a_wheel_holds_the_executables_and_finds_its_tasks_outside_the_checkout(tmp_path):
    shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info")
    )
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, tmp_path / "source"], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    assert any(
        name.endswith("launch/anneal.launch.py") for name in zipfile.ZipFile(wheel).namelist()
    )
    subprocess.run(
        [*pip, "install", "--no-deps", "--ignore-installed", "--prefix", tmp_path / "p", wheel],
        check=True,
    )
    assert all(
        os.access(tmp_path / "p/lib/dann_ros" / name, os.X_OK)
        for name in ("annealer", "controller", "plant")
    )
    (library,) = (tmp_path / "p").glob("lib*/python*/site-packages")
    script = "from dann_ros.settings.task import Task; print(Task.load('cartpole').urdf)"
    found = subprocess.check_output(
        [sys.executable, "-c", script],
        env=os.environ | {"PYTHONPATH": str(library)},
        cwd="/",
        text=True,
    )
    assert os.path.samefile(found.strip(), tmp_path / "p/share/dann_ros/urdf/cartpole.urdf")


@pytest.mark.parametrize("page", ["README.md", "docs/files.md", "docs/paper.md"])
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)
    assert blocks
    for block in blocks:
        exec(block, {})
