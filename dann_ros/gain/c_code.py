"""A law's operations as C: running a law on these symbols writes its statements."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from ..law.source import Expression, SourceOperations, text_of
from ..law.symbols import vector_of
from ..numerics.arrays import Array

INDENT = "\n    "


class COperations(SourceOperations):
    """Writes the body of a C function.

    That function has a variable `int finite`, which is cleared if a value that is about to be
    clipped is not finite. K is a vector of its rows. The helpers that the statements call are
    defined by `export`, with the same `prefix`.
    """

    def feedback(self, K: Array, signals: Array) -> Array:
        """Return K y, as one dot product to a row."""
        array = f"signals_{len(self.statements)}"
        entries = ",\n        ".join(map(text_of, signals))
        self.statements.append(f"const double {array}[] = {{\n        {entries}}};")
        products = [Expression(f"{self.prefix}_dot({text_of(row)}, {array})") for row in K]
        return vector_of(self.store(product, "feedback") for product in products)

    def _clip(self, value: Any, lowest: Any, highest: Any) -> Any:
        """Return one clipped value, after a look at whether it is finite."""
        unclipped = self.store(Expression(text_of(value)), "unclipped")
        self.statements.append(f"if (!{self.prefix}_is_finite(&{unclipped.text})) finite = 0;")
        return super()._clip(unclipped, lowest, highest)

    def _definition(self, name: str, text: str) -> str:
        return f"const double {name} = {text};"

    def _choice(self, condition: str, if_true: str, if_false: str) -> str:
        return f"{condition} ? {if_true} : {if_false}"

    def _wrapped(self, angle: str) -> str:
        return f"{self.prefix}_wrap_angle({angle})"


def assignments(array: str, values: Iterable[object]) -> list[str]:
    """Return the statements that write the values into a C array."""
    return [f"{array}[{index}] = {text_of(value)};" for index, value in enumerate(values)]


def c_numbers(numbers: Iterable[float]) -> str:
    """Return a C initializer of doubles."""
    return "{" + ", ".join(map(text_of, numbers)) + "}"


def c_strings(names: Iterable[str]) -> str:
    """Return a C initializer of strings."""
    return "{" + ", ".join(map(_string, names)) + "}"


def _string(name: str) -> str:
    """Return a C string in which nothing can end the literal, open a comment or form a trigraph."""
    characters = []
    for byte in name.encode():
        is_harmless = re.fullmatch(rb"[\w ./-]", bytes([byte]))
        characters.append(chr(byte) if is_harmless else f"\\{byte:03o}")
    return f'"{"".join(characters)}"'
