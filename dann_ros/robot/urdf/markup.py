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

from ...errors import InputError, warn
from ...settings import files, limits

_DECLARATION = re.compile(r"<\?xml\s[^>]{0,200}\?>")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")

_WINDOWS_CODE_PAGES = {
    "shift_jis": "cp932",
    "gb2312": "gbk",
    "euc-kr": "cp949",
    "iso-8859-1": "cp1252",
    "utf-8": "cp1252",
}
"""Windows editors declare a standard encoding, but save in a code page with more characters."""


def read(path: files.PathLike) -> str:
    """Return the text of an XML file.

    Valid UTF-8 is read as UTF-8 whatever the file declares, as ROS reads it, because resaving often
    leaves an old declaration behind. Other bytes are decoded as the file declares.

    Raises:
        InputError: if the file cannot be read or decoded. The message names the file.
    """
    data = files.read_bytes(path)
    declaration = _DECLARED_ENCODING.match(data)
    declared = declaration[1].decode().lower() if declaration else "utf-8"
    with suppress(InputError):
        return files.decode(data, _WINDOWS_CODE_PAGES.get(declared, declared))

    text = files.read_text(path)
    name = os.path.basename(path)
    warn(f"{name}: is not in the encoding that it declares, so its names may be garbled.")
    return text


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
