"""What a robot file tells particular simulators about the dynamics, in elements and attributes that URDF lacks.

A joint's spring is read, and modelled. Everything else of the kind gets a warning.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from ...errors import InputError, blame, quote
from ...settings import values
from .grammar import ATTRIBUTES, CHILDREN, near_miss

# Names are compared in lower case, without their prefix or underscores: Gazebo's springStiffness is SDF's
# spring_stiffness, and Drake's drake:rotor_inertia is rotorinertia.
_DYNAMIC = re.compile(
    r"spring|stiffness|damp|friction|coulomb|viscous|armature|inertia|mass|gravity|static|kinematic$|backlash|decay"
    r"|mimic|equality|constraint|loopjoint|bushing|tendon|forceelement|controllergains|density|viscosity"
    r"|softlower|softupper"
    # Plugins and transmissions, by their kind.
    r"|drag|buoyan|hydrodyn|aerodyn|thrust|multicopter|motormodel|windeffect|enablewind|linkwrench|rosforce"
    r"|joint(?:position|trajectory)?controllersystem|differentialtransmission|fourbar"
)
_HARMLESS = re.compile(
    r"visual|collision|material|sensor|surface|proximityproperties|implicitspringdamper|cfmdamping"
    r"|(?:motor|rotor)inertia|balanceinertia|fusestatic|meshdir"
)
"""What holds one of those words, and changes nothing in free motion. A motor's inertia has a warning of its own."""

_CONTACTS = ("contact", "geom")
"""Elements whose friction, stiffness and damping are those of contacts. They can set a link's inertia too."""

_SPRING_KEYS = ("springstiffness", "springreference")
_NEUTRAL = ("0", "false", "no", "auto", "")
_SHOWN = 4


@dataclass(frozen=True)
class Spring:
    """Adds `-stiffness * (q - reference)` to a joint's effort. Units are N/m and m, or N m/rad and rad."""

    stiffness: float = 0.0
    reference: float = 0.0


def _key(name: str) -> str:
    return name.rpartition(":")[2].replace("_", "").lower()


def _value(element: Element) -> str:
    """Gazebo takes a value as text, or in the attribute `value`."""
    return (element.get("value") or element.text or "").strip()


def springs(root: Element) -> dict[str, Spring]:
    """Return the springs by joint: from `<gazebo reference=JOINT>`, or from the joint's `<dynamics>`."""
    stated: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for joint in root.findall("joint"):
        for dynamics in joint.findall("dynamics"):
            stated[joint.get("name", "")] += [
                *dynamics.attrib.items(),
                *((item.tag, _value(item)) for item in dynamics),
            ]
    for gazebo in root.findall("gazebo[@reference]"):
        stated[gazebo.attrib["reference"]] += [(item.tag, _value(item)) for item in gazebo.iter()]

    found = {}
    for joint in root.findall("joint"):
        name = joint.get("name", "")
        with blame(f"joint {quote(name)}"):
            spring = Spring(*(_one_number(stated[name], key) for key in _SPRING_KEYS))
        if spring.stiffness and joint.get("type") != "fixed":
            found[name] = spring
    return found


def _one_number(pairs: list[tuple[str, str]], key: str) -> float:
    numbers = set()
    for name, text in pairs:
        if _key(name) == key and text.strip():
            with blame(name):
                numbers.add(values.number(text))
                if len(numbers) > 1:
                    raise InputError(
                        f"is given as both {' and '.join(f'{number:g}' for number in numbers)}."
                    )
                if max(map(abs, numbers)) > 1e12:
                    raise InputError(f"{quote(text)} is past the limit of 1e+12.")
    return numbers.pop() if numbers else 0.0


def motor_inertias(root: Element) -> dict[str, float]:
    """Return, by joint, the inertia that its geared motor adds: the rotor's times the reduction squared."""
    found = {}
    for transmission in root.iter("transmission"):
        stated = {}
        for element in transmission.iter():
            with suppress(InputError):
                stated[_key(element.tag)] = values.number(_value(element))
        rotor = stated.get("motorinertia") or stated.get("rotorinertia")
        reduction = stated.get("gearratio") or stated.get("mechanicalreduction") or 1.0
        for joint in transmission.findall("joint") if rotor else ():
            found[joint.get("name", "")] = (rotor or 0.0) * reduction * reduction
    return found


def warnings(root: Element) -> Iterator[str]:
    """Yield a warning for each kind of dynamics that the file states and the model lacks, with its first instance."""
    joints = {joint.get("name") for joint in root.findall("joint")}
    alike: dict[frozenset[str], list[str]] = defaultdict(list)
    for part in root:
        name = part.get("reference") or part.get("name")
        found = dict(_statements(part, root))
        if part.tag == "joint" or (part.tag == "gazebo" and name in joints):
            found = {key: statement for key, statement in found.items() if key not in _SPRING_KEYS}
        if found:
            where = f"<{part.tag}> {quote(name)}" if name else f"<{part.tag}>"
            listed = ", ".join(list(found.values())[:_SHOWN]) + (
                " and more" if len(found) > _SHOWN else ""
            )
            alike[frozenset(found)].append(f"{where} states {listed}")
    for first, *others in alike.values():
        also = f" ({len(others)} more state the like)" if others else ""
        yield f"{first}{also}, which the model and the plant lack. If that acts, the gain may not hold."


def _statements(element: Element, parent: Element) -> Iterator[tuple[str, str]]:
    """Yield the key and the wording of each statement about the dynamics, in and under an element."""
    key = _key(element.get("name", "") if element.tag == "param" else element.tag)
    is_urdf = element.tag in CHILDREN.get(parent.tag, ())
    in_transmission = parent.tag in ("transmission", "actuator")
    if _HARMLESS.fullmatch(key) and (
        in_transmission or not key.endswith(("motorinertia", "rotorinertia"))
    ):
        return
    if key in _CONTACTS:
        stated = [*element.attrib.items(), *((child.tag, _value(child)) for child in element)]
        for name, text in stated:
            if re.search("inertia|mass|density", _key(name)) and not _is_neutral(_key(name), text):
                yield _key(name), f"{name} {quote(text)}"
        return
    if key == "safetycontroller" and not _has_tighter_limits(element, parent):
        return
    if near_miss(element.tag, parent):  # It has a warning of its own.
        return
    if element.tag == "plugin" or (element.tag == "type" and parent.tag == "transmission"):
        # What a plugin holds are its own settings, such as a PID's. Only its kind tells whether it applies forces.
        kind = element.get("filename") or element.get("name") or _value(element)
        if _DYNAMIC.search(_key(kind.replace("-", "").rpartition("/")[2])):
            yield key, f"the {element.tag} {quote(kind)}"
        return
    if not is_urdf and (
        _DYNAMIC.search(key) or (key == "joint" and parent.tag in ("gazebo", "robot"))
    ):
        if len(element) or element.attrib.keys() - {"value", "name"}:
            yield key, f"<{element.tag}>"
        elif not _is_neutral(key, _value(element)):
            yield key, f"{element.get('name') or element.tag} {quote(_value(element))}"
        if key not in ("dynamics", "joint"):
            return
    for attribute, text in element.attrib.items():
        known = is_urdf and attribute in ATTRIBUTES.get(element.tag, ())
        word = _key(attribute)
        if (
            not known
            and _DYNAMIC.search(word)
            and not _HARMLESS.fullmatch(word)
            and not _is_neutral(word, text)
        ):
            yield word, f"{attribute} {quote(text)}"
    for child in element:
        yield from _statements(child, element)


def _has_tighter_limits(safety: Element, joint: Element) -> bool:
    """Tell whether a `<safety_controller>` has soft limits inside the joint's own."""
    limits = {name: text for limit in joint.findall("limit") for name, text in limit.attrib.items()}
    with suppress(InputError, KeyError):
        lower, upper = (values.number(limits[side]) for side in ("lower", "upper"))
        soft_lower, soft_upper = (
            values.number(safety.attrib[f"soft_{side}_limit"]) for side in ("lower", "upper")
        )
        return soft_lower > lower or soft_upper < upper
    return True


def _is_neutral(key: str, text: str) -> bool:
    """Tell a value that changes nothing: zero or false, but true or Earth's for gravity, and 1 for a scale."""
    text = text.strip().lower()
    with suppress(InputError):
        text = " ".join(f"{values.number(word) + 0:.3g}" for word in text.split())
    if key == "gravity":
        return text in ("1", "true", "yes", "", "0 0 -9.81", "0 0 -9.8")
    return text == "1" if "scal" in key else text in _NEUTRAL
