"""Warnings about dynamics that a robot file states for some simulator, and that the model lacks.

Simulators extend URDF with elements and attributes of their own. Those that may affect the dynamics
are recognized by keywords in their names. Every name here is a key, as `extensions.key_of` gives.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ...errors import Doubt, InputError, quote
from ...settings import values
from .extensions import SPRING_KEYS, key_of, properties_of, value_of
from .grammar import ATTRIBUTES, CHILDREN, intended_name

_DYNAMICS_KEYWORDS = re.compile(
    r"spring|stiffness|damp|friction|coulomb|viscous|armature|inertia|mass|gravity|static"
    r"|kinematic$|backlash|decay|mimic|equality|constraint|loopjoint|bushing|tendon|forceelement"
    r"|controllergains|density|viscosity|softlower|softupper"
    # The kinds of plugins and transmissions.
    r"|drag|buoyan|hydrodyn|aerodyn|thrust|multicopter|motormodel|windeffect|enablewind"
    r"|linkwrench|rosforce|joint(?:position|trajectory)?controllersystem"
    r"|differentialtransmission|fourbar"
)
"""A key that contains one of these may affect the dynamics."""

_DECISIVE_KEYWORDS = re.compile(
    r"spring|stiffness|armature|inertia|mass|gravity|^static$|kinematic$|equality|constraint"
    r"|joint$|bushing|tendon|forceelement|controllergains|buoyan|controllersystem"
    r"|differentialtransmission|fourbar"
)
"""These change how a robot falls. The others take energy out, or act only when told or far away."""

_HARMLESS_KEYS = re.compile(
    r"visual|collision|material|sensor|surface|proximityproperties|implicitspringdamper|cfmdamping"
    r"|(?:motor|rotor)inertia|balanceinertia|fusestatic|meshdir"
)
"""Keys that may contain or enclose a keyword, but change nothing in free motion.

A motor's inertia is among them because it is modelled.
"""

_CONTACT_KEYS = ("contact", "geom")
"""Elements whose friction, stiffness and damping are those of contacts.

They can also set a link's inertia, which does matter.
"""

_INERTIA_KEYWORDS = re.compile("inertia|mass|density")
_NEUTRAL_VALUES = ("0", "false", "no", "auto", "")
_NEUTRAL_GRAVITY = ("1", "true", "yes", "", "0 0 -9.81", "0 0 -9.8")
_STATEMENTS_SHOWN = 4


class _Statement(NamedTuple):
    """Something that a file says about the dynamics: its key, and how a warning quotes it."""

    key: str
    wording: str


def warnings(root: Element) -> Iterator[str]:
    """Yield a warning for each kind of dynamics that the file states and the model lacks.

    Children of `<robot>` that state the same keys share one warning, which quotes the first.
    """
    joint_names = {joint.get("name") for joint in root.findall("joint")}
    summaries_by_keys: dict[frozenset[str], list[str]] = defaultdict(list)

    for element in root:
        name = element.get("reference") or element.get("name")
        wordings = dict(_statements(element, root))

        refers_to_joint = element.tag == "gazebo" and name in joint_names
        if element.tag == "joint" or refers_to_joint:
            # A joint's spring is modelled.
            for key in SPRING_KEYS:
                wordings.pop(key, None)

        if wordings:
            summary = _summary(element.tag, name, list(wordings.values()))
            summaries_by_keys[frozenset(wordings)].append(summary)

    for keys, (first, *others) in summaries_by_keys.items():
        also = f" ({len(others)} more state the like)" if others else ""
        text = f"{first}{also}, which the model and the plant lack."
        if any(_DECISIVE_KEYWORDS.search(key) for key in keys):
            yield Doubt(f"{text} If that acts, the gain will not hold.")
        else:
            yield text


def _summary(tag: str, name: str | None, wordings: list[str]) -> str:
    """Return a phrase such as `<gazebo> "pole" states gravity "false"`."""
    where = f"<{tag}> {quote(name)}" if name else f"<{tag}>"
    listed = ", ".join(wordings[:_STATEMENTS_SHOWN])
    if len(wordings) > _STATEMENTS_SHOWN:
        listed += " and more"
    return f"{where} states {listed}"


def _statements(element: Element, parent: Element) -> Iterator[_Statement]:
    """Yield each statement about the dynamics in an element and its descendants."""
    name = element.get("name", "") if element.tag == "param" else element.tag
    key = key_of(name)

    if _is_harmless(key, parent):
        return
    if key in _CONTACT_KEYS:
        yield from _contact_statements(element)
        return
    if key == "safetycontroller" and not _may_tighten_limits(element, parent):
        return
    if intended_name(element.tag, parent):
        # A misspelling gets its warning from `grammar`.
        return

    is_transmission_type = element.tag == "type" and parent.tag == "transmission"
    if element.tag == "plugin" or is_transmission_type:
        yield from _plugin_statements(element)
        return

    is_urdf = element.tag in CHILDREN.get(parent.tag, ())
    is_extra_joint = key == "joint" and parent.tag in ("gazebo", "robot")
    if not is_urdf and (is_extra_joint or _DYNAMICS_KEYWORDS.search(key)):
        yield from _element_statements(element, key)
        if not is_extra_joint:
            return

    yield from _attribute_statements(element, is_urdf)
    for child in element:
        yield from _statements(child, element)


def _is_harmless(key: str, parent: Element) -> bool:
    """Return whether an element with this key, and all that it encloses, needs no warning here."""
    if not _HARMLESS_KEYS.fullmatch(key):
        return False

    # A motor's inertia is read only inside a transmission.
    if key.endswith(("motorinertia", "rotorinertia")):
        return parent.tag in ("transmission", "actuator")
    return True


def _contact_statements(contact: Element) -> Iterator[_Statement]:
    """Yield the properties of a `<contact>` or `<geom>` that change a link's inertia."""
    for name, text in properties_of(contact):
        key = key_of(name)
        if _INERTIA_KEYWORDS.search(key) and not _is_neutral(key, text):
            yield _Statement(key, f"{name} {quote(text)}")


def _plugin_statements(element: Element) -> Iterator[_Statement]:
    """Yield a statement if a `<plugin>`, or a transmission's `<type>`, affects the dynamics.

    Only the kind of a plugin tells whether it applies forces. Its children are its own settings,
    such as a PID's.
    """
    kind = element.get("filename") or element.get("name") or value_of(element)
    base_name = kind.replace("-", "").rpartition("/")[2]
    if _DYNAMICS_KEYWORDS.search(key_of(base_name)):
        yield _Statement(key_of(base_name), f"the {element.tag} {quote(kind)}")


def _element_statements(element: Element, key: str) -> Iterator[_Statement]:
    """Yield the statement that an element about the dynamics makes, unless its value is neutral."""
    other_attributes = element.attrib.keys() - {"value", "name"}
    if len(element) > 0 or other_attributes:
        yield _Statement(key, f"<{element.tag}>")
        return

    value = value_of(element)
    if not _is_neutral(key, value):
        name = element.get("name") or element.tag
        yield _Statement(key, f"{name} {quote(value)}")


def _attribute_statements(element: Element, is_urdf: bool) -> Iterator[_Statement]:
    """Yield a statement for each attribute that affects the dynamics and is not URDF's own."""
    for attribute, text in element.attrib.items():
        if is_urdf and attribute in ATTRIBUTES.get(element.tag, ()):
            continue

        key = key_of(attribute)
        affects_dynamics = _DYNAMICS_KEYWORDS.search(key) and not _HARMLESS_KEYS.fullmatch(key)
        if affects_dynamics and not _is_neutral(key, text):
            yield _Statement(key, f"{attribute} {quote(text)}")


def _may_tighten_limits(safety_controller: Element, joint: Element) -> bool:
    """Return whether a `<safety_controller>` has soft limits inside the joint's own.

    If one of the four limits is missing or is not a number, it may, so the answer is true.
    """
    hard_limits: dict[str, str] = {}
    for limit in joint.findall("limit"):
        hard_limits.update(limit.attrib)

    try:
        lower = values.number(hard_limits["lower"])
        upper = values.number(hard_limits["upper"])
        soft_lower = values.number(safety_controller.attrib["soft_lower_limit"])
        soft_upper = values.number(safety_controller.attrib["soft_upper_limit"])
    except (InputError, KeyError):
        return True
    return soft_lower > lower or soft_upper < upper


def _is_neutral(key: str, text: str) -> bool:
    """Return whether a value changes nothing.

    For gravity, that is true or Earth's. For a scale, it is 1. For the rest, it is zero or false.
    """
    value = text.strip().lower()
    with suppress(InputError):
        # Adding 0 turns -0.0 into 0.0.
        numbers = [values.number(word) + 0 for word in value.split()]
        value = " ".join(f"{number:.3g}" for number in numbers)

    if key == "gravity":
        return value in _NEUTRAL_GRAVITY
    if "scal" in key:  # As in "scale" and "scaling".
        return value == "1"
    return value in _NEUTRAL_VALUES
