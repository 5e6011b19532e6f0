"""XML as robot files write it: namespaces are ignored, as urdfdom ignores them, and sizes are bounded."""

from __future__ import annotations

import re
from contextlib import suppress
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from .. import files, limits
from ..errors import InputError, blame, one_line

_DECLARATION = re.compile(r"<\?xml\s[^>]{0,200}\?>")


def read(path: files.PathLike) -> str:
    """Return the text of an XML file. Errors name the file.

    UTF-8 is read as such whatever the file declares, as ROS reads it: resaving often leaves a declaration behind.
    Other bytes go to lxml, which follows the declaration. If that is wrong or absent, the file is read as any text is.
    """
    data = files.read_bytes(path)
    with blame(str(path)):
        try:
            data.decode("utf-8")
        except UnicodeDecodeError:
            return _as_declared(data)
        return files.decode(data)


def _as_declared(data: bytes) -> str:
    from lxml import etree

    if data.count(b"<") > 2 * limits.XML_ELEMENTS:
        raise InputError(f"has more than the limit of {limits.XML_ELEMENTS} elements.")
    # `recover` lets an undeclared prefix pass. Any fault that it would hide is logged as fatal.
    parser = etree.XMLParser(recover=True, resolve_entities=False, no_network=True)
    with suppress(etree.XMLSyntaxError):
        root = etree.fromstring(data, parser)
        if root is not None and not parser.error_log.filter_from_fatals():
            return str(etree.tostring(root.getroottree(), encoding="unicode"))
    try:
        return files.decode(data)
    except InputError:
        for fault in parser.error_log.filter_from_fatals():
            raise InputError(f"line {fault.line}: malformed XML: {one_line(fault.message).rstrip('.')}.") from None
        raise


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
