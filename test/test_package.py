"""The package as a whole: what its imports load, what its wheel holds, and the docs' examples."""

import graphlib
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from xml.etree import ElementTree

import grimp
import pytest
from support import ROOT

import dann_ros
from dann_ros.runtime import training

PIP = [sys.executable, "-m", "pip", "--quiet"]


def loaded_by(*modules):
    """Return the name of every module that a fresh Python holds after importing these."""
    script = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    return set(output.split())


def module_name(path):
    """Return the dotted name of a Python file in the checkout."""
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def test_the_package_the_launch_files_and_the_law_import_nothing_heavy():
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    script = ROOT / "test" / "light_imports.py"

    subprocess.run([sys.executable, script], check=True, env=environment)


def test_only_nodes_load_rclpy():
    public_files = (ROOT / "dann_ros").rglob("[!_]*.py")
    outside_nodes = [path for path in public_files if path.parent.name != "nodes"]
    modules = [module_name(path) for path in outside_nodes if path.stem not in ("cuda", "gpu")]

    assert "rclpy" not in loaded_by(*modules)

    # An import inside a function loads nothing until it is called, so the text is searched too.
    for path in outside_nodes:
        assert not re.search(r"^\s*(from|import) rclpy", path.read_text(), re.MULTILINE), path


def test_annealing_loads_no_system_and_no_settings():
    forbidden = re.compile(r"scipy|dann_ros\.(systems|robot|analysis|settings)")

    loaded = loaded_by("dann_ros.annealing")

    assert "dann_ros.annealing.stages" in loaded
    assert [name for name in loaded if forbidden.match(name)] == []


def test_a_folder_named_dann_ros_in_the_working_directory_does_not_hide_the_package(tmp_path):
    (tmp_path / "dann_ros").mkdir()

    subprocess.run([sys.executable, "-c", "from dann_ros import Gain"], cwd=tmp_path, check=True)


def test_the_manifests_agree():
    ros_manifest = ElementTree.parse(ROOT / "package.xml")
    setup_script = (ROOT / "setup.py").read_text()

    assert ros_manifest.findtext("version") == dann_ros.__version__
    others = (training.TORCH, training.MUJOCO, training.COVERAGE)
    for requirement in (*training.PACKAGES.values(), *others):
        assert f'"{requirement}"' in setup_script
    for major, requirements in training.CUDA.items():
        assert f'"cuda{major}": {json.dumps(requirements)}' in setup_script
    for requirement in training.CUDA[13]:
        assert f"{requirement};" in (ROOT / "requirements" / "test.txt").read_text()


def test_a_wheel_holds_the_executables_and_finds_its_tasks_outside_the_checkout(tmp_path):
    source = tmp_path / "source"
    prefix = tmp_path / "prefix"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info"))

    subprocess.run([*PIP, "wheel", "--no-deps", "-w", tmp_path, source], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    contents = zipfile.ZipFile(wheel).namelist()
    assert any(name.endswith("launch/anneal.launch.py") for name in contents)

    install = ["install", "--no-deps", "--ignore-installed", "--prefix", prefix, wheel]
    subprocess.run([*PIP, *install], check=True)
    for executable in ("annealer", "controller", "plant"):
        assert os.access(prefix / "lib/dann_ros" / executable, os.X_OK)

    (site_packages,) = prefix.glob("lib*/python*/site-packages")
    environment = os.environ | {"PYTHONPATH": str(site_packages)}
    script = "from dann_ros.settings.task import Task; print(Task.load('cartpole').urdf)"
    urdf = subprocess.check_output(
        [sys.executable, "-c", script], env=environment, cwd="/", text=True
    )
    assert os.path.samefile(urdf.strip(), prefix / "share/dann_ros/urdf/cartpole.urdf")


PAGES_WITH_PYTHON = [
    "README.md",
    "docs/files.md",
    "docs/paper.md",
    "docs/python.md",
    "docs/systems.md",
    "docs/without-ros.md",
]


@pytest.mark.parametrize("page", PAGES_WITH_PYTHON)
def test_the_python_examples_run(page, tmp_path, monkeypatch, cartpole_gain):
    monkeypatch.chdir(tmp_path)
    cartpole_gain.save("gain.yaml")
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)

    assert examples
    for example in examples:
        exec(example, {})


def test_no_modules_import_each_other_in_a_circle_even_for_types():
    graph = grimp.build_graph("dann_ros", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # It raises on a circle.
    assert order.index("dann_ros.errors") < order.index("dann_ros.gain.gain")
