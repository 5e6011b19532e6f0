"""Reading XML as robot files write it.

Namespaces are ignored, as they are by urdfdom, which is ROS's URDF parser. Sizes are bounded.
"""

from __future__ import annotations

import os
import re
from contextlib import suppress
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ...errors import InputError, one_line, prefix_errors, warn
from ...settings import files, limits

_DECLARATION = re.compile(r"<\?xml\s[^>]{0,200}\?>")
_ENCODING_NAME = re.compile(rb"""(?<=encoding=["'])[\w.-]+""")

_HEAD_BYTES = 100
"""How far into a file its declared encoding is looked for."""

_WINDOWS_CODE_PAGES = {
    b"shift_jis": b"CP932",
    b"gb2312": b"GBK",
    b"euc-kr": b"CP949",
    b"iso-8859-1": b"CP1252",
}
"""Windows editors declare a standard encoding, but save in a code page with more characters."""


def read(path: files.PathLike) -> str:
    """Return the text of an XML file.

    Valid UTF-8 is read as UTF-8 whatever the file declares, as ROS reads it, because resaving often
    leaves an old declaration behind. Other bytes are decoded as the file declares. If that
    declaration is wrong or absent, the encoding is guessed as for any text file.

    Raises:
        InputError: if the file cannot be read or decoded. The message names the file.
    """
    data = files.read_bytes(path)
    with prefix_errors(str(path)):
        if _is_utf8(data):
            return files.decode(data)
        return _decode_other_encoding(data, os.path.basename(path))


def _is_utf8(data: bytes) -> bool:
    """Return whether the bytes are valid UTF-8."""
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True


def _decode_other_encoding(data: bytes, file_name: str) -> str:
    """Return the text of a file that is not UTF-8: in its declared encoding, or else a guess."""
    # An element has at most two tags.
    if data.count(b"<") > 2 * limits.XML_ELEMENTS:
        raise InputError(f"has more than the limit of {limits.XML_ELEMENTS} elements.")

    stripped = data.lstrip()
    head = _ENCODING_NAME.sub(_windows_code_page, stripped[:_HEAD_BYTES], count=1)
    text, faults = _decode_as_declared(head + stripped[_HEAD_BYTES:])
    if text is not None:
        return text

    try:
        text = files.decode(data)
    except InputError as error:
        message = faults[0] if faults else str(error)
        raise InputError(message) from None

    declared = _ENCODING_NAME.search(head)
    if declared and not declared[0].lower().startswith(b"utf"):
        # If the fault is in the markup and not in the encoding, this raises the right error.
        parse(text)
        warn(f"{file_name}: is not in the encoding that it declares, so its names may be garbled.")
    return text


def _windows_code_page(match: re.Match[bytes]) -> bytes:
    """Return the code page that extends the matched encoding, or else the encoding itself."""
    encoding = match[0]
    return _WINDOWS_CODE_PAGES.get(encoding.lower(), encoding)


def _decode_as_declared(data: bytes) -> tuple[str | None, list[str]]:
    """Decode XML with lxml, which follows the declared encoding.

    Returns:
        The text, or None if lxml cannot read it, and a message for each fatal fault.
    """
    from lxml import etree

    # `recover` lets an undeclared prefix pass. Any other fault that it hides is logged as fatal.
    parser = etree.XMLParser(recover=True, resolve_entities=False, no_network=True)
    root = None
    with suppress(etree.XMLSyntaxError):
        root = etree.fromstring(data, parser)

    faults = []
    for fault in parser.error_log.filter_from_fatals():
        reason = one_line(fault.message).rstrip(".")
        faults.append(f"line {fault.line}: malformed XML: {reason}.")

    if root is None or faults:
        return None, faults
    text = str(etree.tostring(root.getroottree(), encoding="unicode"))
    return text, []


def without_declaration(text: str) -> str:
    """Return the text without its byte-order mark and its XML declaration.

    The text is decoded already, and resaving often leaves the declaration wrong or misplaced.
    """
    return _DECLARATION.sub("", text.lstrip("\ufeff"), count=1)


def parse(text: str) -> Element:
    """Return the root element of XML text. A prefix stays part of its name, as in "xacro:if".

    Raises:
        InputError: if the text is malformed, declares entities, or is past the size limits.
    """
    if len(text) > limits.FILE_BYTES:
        raise InputError(f"is larger than the limit of {limits.FILE_BYTES >> 20} MiB.")

    tree = _BoundedTree()
    parser = expat.ParserCreate()
    parser.StartElementHandler = tree.start
    parser.EndElementHandler = tree.end
    parser.CharacterDataHandler = tree.builder.data
    parser.EntityDeclHandler = _refuse_entity

    try:
        parser.Parse(without_declaration(text), True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        raise InputError(f"line {error.lineno}: malformed XML: {reason}.") from None
    except UnicodeError:
        raise InputError("malformed XML: it is not valid Unicode.") from None
    return tree.builder.close()


class _BoundedTree:
    """An element tree under construction, which refuses to grow too deep or too large."""

    def __init__(self) -> None:
        self.builder = TreeBuilder()
        self._depth = 0
        self._elements = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Open an element. Raises `InputError` if it is past a limit."""
        self._depth += 1
        if self._depth > limits.NESTING:
            raise InputError(f"is nested deeper than the limit of {limits.NESTING} levels.")

        self._elements += 1
        if self._elements > limits.XML_ELEMENTS:
            raise InputError(f"has more than the limit of {limits.XML_ELEMENTS} elements.")

        self.builder.start(tag, attributes)

    def end(self, tag: str) -> None:
        """Close an element."""
        self._depth -= 1
        self.builder.end(tag)


def _refuse_entity(*_: object) -> NoReturn:
    """Raise `InputError`. The parser calls this for each declaration of an entity."""
    raise InputError(
        "declares XML entities, which are refused because they can expand without bound."
    )
