"""XML as robot files write it: namespaces are ignored, as urdfdom ignores them, and sizes are bounded."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ...errors import InputError, blame, one_line, warn
from ...settings import files, limits

_DECLARATION = re.compile(r"<\?xml\s[^>]{0,200}\?>")
_ENCODING = re.compile(rb"""(?<=encoding=["'])[\w.-]+""")

_AS_WINDOWS_WRITES = {
    b"shift_jis": b"CP932",
    b"gb2312": b"GBK",
    b"euc-kr": b"CP949",
    b"iso-8859-1": b"CP1252",
}
"""Editors declare the standard's name, and save their code page, which has more characters."""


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
            return _as_declared(data, os.path.basename(path))
        return files.decode(data)


def _as_declared(data: bytes, file_name: str) -> str:
    from lxml import etree

    if data.count(b"<") > 2 * limits.XML_ELEMENTS:
        raise InputError(f"has more than the limit of {limits.XML_ELEMENTS} elements.")
    head, rest = data.lstrip()[:100], data.lstrip()[100:]
    head = _ENCODING.sub(
        lambda name: _AS_WINDOWS_WRITES.get(name[0].lower(), name[0]), head, count=1
    )
    # `recover` lets an undeclared prefix pass. Any fault that it would hide is logged as fatal.
    parser = etree.XMLParser(recover=True, resolve_entities=False, no_network=True)
    with suppress(etree.XMLSyntaxError):
        root = etree.fromstring(head + rest, parser)
        if root is not None and not parser.error_log.filter_from_fatals():
            return str(etree.tostring(root.getroottree(), encoding="unicode"))
    faults = [
        f"line {fault.line}: malformed XML: {one_line(fault.message).rstrip('.')}."
        for fault in parser.error_log.filter_from_fatals()
    ]
    try:
        text = files.decode(data)
    except InputError as error:
        raise InputError(next(iter(faults), str(error))) from None
    declared = _ENCODING.search(head)
    if declared and not declared[0].lower().startswith(b"utf"):
        parse(text)  # If the fault is in the markup, that is the one to name.
        warn(f"{file_name}: is not in the encoding that it declares, so its names may be garbled.")
    return text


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
        raise InputError(
            "declares XML entities, which are refused because they can expand without bound."
        )

    if len(text) > limits.FILE_BYTES:
        raise InputError(f"is larger than the limit of {limits.FILE_BYTES >> 20} MiB.")
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse_entity
    try:
        parser.Parse(without_declaration(text), True)
    except expat.ExpatError as error:
        raise InputError(
            f"line {error.lineno}: malformed XML: {expat.ErrorString(error.code)}."
        ) from None
    except UnicodeError:
        raise InputError("malformed XML: it is not valid Unicode.") from None
    return builder.close()
