"""From an MJCF file to MuJoCo's model of it.

Its includes are read here, so that they are decoded and bounded as any robot file is.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import Element, indent, tostring

import mujoco
from mujoco import MjModel, MjSpec

from ...errors import InputError, one_line, prefix_errors, quote
from ...settings import limits, values
from .. import meshes
from ..urdf import markup

_ONLY_DRAWN = ("visual", "texture", "layer", "skin", "camera", "light")
_NOT_NEEDED = (*_ONLY_DRAWN, "size", "custom")
_DEFORMABLE = ("flex", "flexcomp", "composite")
_LINE = re.compile(r",? line (\d+)")


def compile_model(root: Element, path: Path) -> MjModel:
    """Return the model of a `<mujoco>` that was read from `path`.

    Raises:
        InputError: if it is too large or deformable, or MuJoCo refuses it.
    """
    folders = _prepare(root, path, seen=set())
    indent(root)
    text = tostring(root, encoding="unicode")
    try:
        with silenced():
            spec = MjSpec.from_string(text)
            spec.modelfiledir = str(path.parent.resolve())
            _locate_meshes(spec, folders)
            return spec.compile()
    except InputError:
        raise
    except (ValueError, mujoco.FatalError) as error:
        # Its line numbers are those of our text.
        lines = text.splitlines()
        reason = _LINE.sub(lambda at: f": {lines[int(at[1]) - 1].strip()[:120]}", str(error))
        raise InputError(f"MuJoCo refuses it: {one_line(reason)[:400]}") from None


def _prepare(root: Element, path: Path, seen: set[Path]) -> list[Path]:
    """Inline a model's includes, drop what has no bearing on its motion, and check its size.

    Returns:
        The folders of its files.
    """
    folders = [path.parent]
    _inline(root, folders, path.parent, seen)
    for parent in root.iter():
        parent.attrib.pop("texture", None)
        if parent.tag == "sensor":
            parent[:] = [each for each in parent if _is_imu(each)]
        parent[:] = [each for each in parent if each.tag not in _NOT_NEEDED]
        if parent.tag in _DEFORMABLE:
            raise InputError(f"has a <{parent.tag}>. Only rigid bodies are supported.")
    if _size(root) > limits.MJCF_ELEMENTS:
        raise InputError(f"expands to more than the limit of {limits.MJCF_ELEMENTS} elements.")

    for model in root.findall("asset/model[@file]"):  # MuJoCo reads these itself.
        with _opened(model, folders, seen) as (attached, content):
            _prepare(content, attached, set(seen))
            model.set("file", str(attached))
        seen.remove(attached)
    return folders


def _inline(parent: Element, folders: list[Path], own_folder: Path, seen: set[Path]) -> None:
    """Replace each `<include>` below `parent` by its file's content, and add to `folders`."""
    children = []
    for child in parent:
        if child.tag != "include":
            _inline(child, folders, own_folder, seen)
            children.append(child)
            continue
        with _opened(child, [folders[0], own_folder], seen) as (path, content):
            folders.append(path.parent)
            _inline(content, folders, path.parent, seen)
            children += content
    parent[:] = children


@contextmanager
def _opened(
    element: Element, folders: list[Path], seen: set[Path]
) -> Iterator[tuple[Path, Element]]:
    """Yield the path and the content of an element's `file`, from the first folder that has it."""
    name = element.get("file", "").replace("\\", "/")
    with prefix_errors(f"<{element.tag}> {quote(name)}"):
        found = [(folder / name).resolve() for folder in folders if (folder / name).is_file()]
        if not found:
            raise InputError("no such file.")
        if found[0] in seen:
            raise InputError("is included twice, or by itself.")
        if len(seen) >= limits.NESTING:
            raise InputError(f"is past the limit of {limits.NESTING} included files.")
        seen.add(found[0])
        yield found[0], markup.parse(markup.read(found[0]))


def _is_imu(sensor: Element) -> bool:
    """Return whether a sensor marks its site as an IMU's."""
    is_attitude = sensor.tag == "framequat" and sensor.get("objtype") == "site"
    return is_attitude or sensor.tag in ("gyro", "accelerometer")


def _size(element: Element) -> float:
    """Return the number of elements that this one expands to. A terrain's points count too."""
    counts = [element.get(key, "1") for key in ("count", "nrow", "ncol")]
    with prefix_errors(f"<{element.tag}>"):
        copies, rows, columns = (abs(values.number(count)) for count in counts)
    return copies * (1 + sum(map(_size, element))) + rows * columns / 100


def _locate_meshes(spec: MjSpec, folders: list[Path]) -> None:
    """Find each mesh's file. One that is missing is left out, unless a body takes its mass from it.

    Raises:
        InputError: if one does.
    """
    for mesh in [each for each in spec.meshes if each.file]:
        written = Path(mesh.file.replace("\\", "/"))
        name = written.name if spec.strippath else written
        paths = [folder / mesh.compiler.meshdir / name for folder in folders]
        paths += [folder / name for folder in folders[1:]]
        path = next(filter(Path.is_file, paths), paths[0])
        mesh.name = mesh.name or written.stem
        try:
            meshes.require_file(path)
            mesh.file = str(path.resolve())
        except InputError as error:
            for geom in [each for each in spec.geoms if each.meshname == mesh.name]:
                if _gives_mass(spec, geom):
                    body = quote(geom.parent.name)
                    raise InputError(f"{body} takes its mass from a mesh, and {error}") from None
                spec.delete(geom)
            spec.delete(mesh)


def _gives_mass(spec: MjSpec, geom: mujoco.MjsGeom) -> bool:
    """Return whether a geom counts towards the inertia of its body."""
    body, compiler = geom.parent, spec.compiler
    is_forced = compiler.inertiafromgeom == mujoco.mjtInertiaFromGeom.mjINERTIAFROMGEOM_TRUE
    is_inferred = (is_forced or not body.explicitinertial) and body.name != "world"
    lowest, highest = compiler.inertiagrouprange
    return bool(is_inferred and lowest <= geom.group <= highest and geom.mass and geom.density)


@contextmanager
def silenced() -> Iterator[None]:
    """Hide MuJoCo's warnings, which it would also write to a file in the working folder."""
    before = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(lambda _: None)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        mujoco.set_mju_user_warning(before)
