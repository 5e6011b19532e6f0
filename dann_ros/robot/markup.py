"""XML as robot files write it: namespaces are ignored, as urdfdom ignores them, and sizes are bounded."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from .. import limits
from ..errors import InputError

_DECLARATION = re.compile(r"<\?xml\s[^>]{0,200}\?>")


def without_declaration(text: str) -> str:
    """Drop the XML declaration: the text is decoded already, and resaving often leaves it wrong or misplaced."""
    return _DECLARATION.sub("", text.lstrip("\ufeff"), count=1)


def parse(text: str) -> Element:
    """Parse XML. Raises `InputError` if it is malformed, declares entities or is past the limits."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    depth = count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > limits.NESTING:
            raise InputError(f"is nested deeper than the limit of {limits.NESTING} levels.")
        if count > limits.XML_ELEMENTS:
            raise InputError(f"has more than the limit of {limits.XML_ELEMENTS} elements.")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_entity(*_: object) -> None:
        raise InputError("declares XML entities, which are refused because they can expand without bound.")

    if len(text) > limits.FILE_BYTES:
        raise InputError(f"is larger than the limit of {limits.FILE_BYTES >> 20} MiB.")
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse_entity
    try:
        parser.Parse(without_declaration(text), True)
    except expat.ExpatError as error:
        raise InputError(f"line {error.lineno}: malformed XML: {expat.ErrorString(error.code)}.") from None
    except UnicodeError:
        raise InputError("malformed XML: it is not valid Unicode.") from None
    return builder.close()
