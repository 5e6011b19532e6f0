"""The one reader of robots: from a URDF, xacro or MJCF file to its `Description`."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from ...errors import InputError, one_line, prefix_errors, quote
from ...settings import files, limits
from ...settings.task import is_xml
from . import extensions, grammar, imus, interfaces, macros, markup, packages, unmodelled
from .description import Description, Joint, Link, Scene
from .elements import read_joint, read_link
from .extensions import Motor, Spring
from .pruning import pruned_urdf


def read(
    source: files.PathLike,
    arguments: Mapping[str, str] | None = None,
    run_xacro: bool = True,
    pose: Mapping[str, float] | None = None,
) -> Description:
    """Return the description of a robot.

    Args:
        source: A path, a `package://` address, or the XML text itself.
        arguments: Values for a xacro file's arguments.
        run_xacro: Whether xacro may be expanded, which can run code. If not, the robot is only
            data: one that needs expanding is refused, as is MJCF that names another file.
        pose: The joint positions at which MJCF's geoms are looked at for contact.

    Raises:
        InputError: if the file is missing or is not a valid robot. The message names the file.
    """
    is_inline = is_xml(str(source))
    path = Path("robot_description") if is_inline else _locate(str(source))

    with prefix_errors(str(path)):
        text = str(source) if is_inline else markup.read(path)
        root = markup.parse(text)
        defines_macros = any(element.tag == "xacro:macro" for element in root.iter())

        if not run_xacro:
            _require_expanded(root)
        elif macros.is_xacro(root):
            text = macros.expand(text, path, arguments or {})
            root = markup.parse(text)
        elif arguments:
            raise InputError("xacro_args is set, but this is no xacro file.")

        scene = Scene()
        if root.tag == "mujoco":
            root, scene = _from_mjcf(root, path, pose or {}, may_read_files=run_xacro)
            text = tostring(root, encoding="unicode")
        _require_robot(root, defines_macros)
        return _describe(root, path, text, scene)


def _from_mjcf(
    root: Element, path: Path, pose: Mapping[str, float], may_read_files: bool
) -> tuple[Element, Scene]:
    """Return the `<robot>` of a `<mujoco>`, and what that cannot hold."""
    if not may_read_files and root.find(".//*[@file]") is not None:
        raise InputError(
            "is MJCF that names other files, which are not opened for a gain or a topic. Name the "
            "file yourself in the setting urdf."
        )
    try:
        from ..mjcf import translate
    except ImportError as error:
        raise InputError(
            f"is MJCF, which is read by MuJoCo ({one_line(error)}). Run `dann setup --mujoco`, or "
            "in an environment of your own, `pip install mujoco`."
        ) from None
    return translate(root, path, pose)


def _locate(source: str) -> Path:
    """Return the file named by a path, or by a `file://`, `package://` or `$(find ...)` address."""
    address = re.sub(r"^\$\(find(?:-pkg-share)? ([^)]+)\)", r"package://\1", source)
    if not address.startswith("package://"):
        return Path(address.removeprefix("file://"))

    path = packages.resolve(address, Path.cwd())
    if path is None:
        raise InputError(f"{source}: no such package or file. Is its workspace sourced?")
    return path


def _require_expanded(root: Element) -> None:
    """Raise `InputError` if the robot cannot be read without running xacro."""
    if macros.needs_expanding(root):
        raise InputError(
            "is xacro, which can run code, so it is not expanded from a gain or a topic. "
            "Expand it first, or name the file yourself in the setting urdf."
        )


def _require_robot(root: Element, defines_macros: bool) -> None:
    """Raise `InputError` unless `root` is a `<robot>` with links, and is within the size limit."""
    if root.tag == "sdf":
        raise InputError(
            "is SDF, which is not read. Give the URDF or xacro file that it was made from. If "
            "there is none, convert it: `sdf2urdf`, of the ROS 2 package sdformat_tools, does."
        )
    if root.tag != "robot":
        raise InputError(
            f"is no URDF or MJCF: its top element is {quote(root.tag)}, not robot or mujoco."
        )

    link_count = len(root.findall("link"))
    joint_count = len(root.findall("joint"))
    if link_count == 0:
        message = "has no links."
        if defines_macros:
            message += " It only defines macros; give the file that includes and calls them."
        raise InputError(message)
    if link_count > limits.LINKS or joint_count > limits.LINKS:
        raise InputError(f"has more than the limit of {limits.LINKS} links or joints.")


def _describe(root: Element, path: Path, text: str, scene: Scene) -> Description:
    """Return the description of a `<robot>`, which was parsed from `text`."""
    warnings = (*grammar.warnings(root), *unmodelled.warnings(root), *scene.warnings)
    springs = extensions.springs(root)
    motors = extensions.motors(root)

    return Description(
        name=root.get("name", ""),
        label=path.name,
        links=_read_links(root, path.parent),
        joints=_read_joints(root, springs, motors),
        drives=interfaces.read(root),
        warnings=warnings,
        text=text,
        pruned_urdf=pruned_urdf(root, springs, motors),
        solid_urdf=pruned_urdf(root, springs, motors, collisions=True),
        imus=imus.read(root),
        scene=scene,
    )


def _read_links(root: Element, folder: Path) -> dict[str, Link]:
    """Return the robot's links by name. Meshes are looked for from `folder`."""
    # A <material> without children only refers to one that is defined elsewhere.
    materials = {
        material.get("name"): material for material in root.iter("material") if len(material) > 0
    }

    links: dict[str, Link] = {}
    for element in root.findall("link"):
        name = _unique_name(element, taken=links)
        with prefix_errors(f"link {quote(name)}"):
            links[name] = read_link(name, element, materials, folder)
    return links


def _read_joints(
    root: Element, springs: Mapping[str, Spring], motors: Mapping[str, Motor]
) -> dict[str, Joint]:
    """Return the robot's joints by name."""
    joints: dict[str, Joint] = {}
    for element in root.findall("joint"):
        name = _unique_name(element, taken=joints)
        spring = springs.get(name, Spring())
        motor = motors.get(name, Motor())
        with prefix_errors(f"joint {quote(name)}"):
            joints[name] = read_joint(name, element, spring, motor)
    return joints


def _unique_name(element: Element, taken: Container[str]) -> str:
    """Return the name of a link or joint. Raises `InputError` if it is missing or already taken."""
    name = element.get("name")
    if not name:
        raise InputError(f"a <{element.tag}> has no name.")
    if name in taken:
        raise InputError(f"{element.tag} {quote(name)}: is defined twice.")
    return name
