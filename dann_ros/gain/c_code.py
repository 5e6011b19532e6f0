"""A law's operations as C: running a law on these symbols gives its statements."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from ..law.source import Expression, SourceOperations, elements, number_text
from ..law.symbols import vector_of
from ..numerics.arrays import Array

INDENT = "\n    "


class COperations(SourceOperations):
    """Writes the body of a C function. `export` defines K and the helpers, with the same prefix."""

    DEFINITION = "const double {0} = {1};"
    FORMS: Mapping[str, str] = {
        "choice": "({0} > 0.5 ? {1} : {2})",
        "wrapped": "{prefix}_wrap_angle({0})",
        "usable": "{prefix}_is_usable({0})",
    }

    def feedback(self, K: Array, signals: Array) -> Array:
        """Return K y, with K read from the header's array."""
        rows = (elements(f"{self.prefix}_K[{row}]", len(signals)) for row in range(len(K)))
        return vector_of(self.sum(row * signals)[0] for row in rows)

    def body(self, assignments: Mapping[str, Array]) -> str:
        """Return the statements that write each vector into the C array of its name.

        All is computed before anything is written, so an array may be read too.
        """
        is_kept = {
            array: [
                isinstance(v, Expression) and v.form == f"{array}[{i}]"
                for i, v in enumerate(vector)
            ]
            for array, vector in assignments.items()
        }
        statements, texts = self.write(list(assignments.values()))
        stores = []
        for array, entries in zip(assignments, texts, strict=True):
            for index, text in enumerate(entries):
                if is_kept[array][index]:
                    continue
                if "[" in text:
                    statements.append(self.DEFINITION.format(f"{array}_{index}", text))
                    text = f"{array}_{index}"
                stores.append(f"{array}[{index}] = {text};")
        return INDENT.join([*statements, *stores])


def c_numbers(numbers: Iterable[float]) -> str:
    """Return a C initializer of doubles."""
    return "{" + ", ".join(map(number_text, numbers)) + "}"


def c_rows(table: Array) -> str:
    """Return a C initializer of a matrix, a row to a line."""
    return "{" + INDENT + f",{INDENT}".join(map(c_numbers, table)) + "}"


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
