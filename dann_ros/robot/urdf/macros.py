"""Expanding xacro with the real `xacro` package.

For the length of one expansion, some of xacro's functions are replaced. The replacements bound the
size of the result, find packages without ROS, and turn xacro's warnings into this package's.
"""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from xml.dom import minidom
from xml.etree.ElementTree import Element

from ...errors import InputError, one_line, prefix_errors, quote, unknown, warn
from . import markup, packages
from .expansion import Budget, NodeReplacer, require_within_budget

_MISSING_PACKAGES = "/package-not-found/"
"""The made-up folder in which `$(find ...)` places a package that it cannot find."""

_ARGUMENT_NAME = re.compile(
    r"""<xacro:arg\b[^>]*?\bname\s*=\s*["']([^"']+)"""  # <xacro:arg name="NAME"
    r"|\$\(arg\s+([^)\s]+)"  # $(arg NAME)
    r"""|\barg\(["']([^"']+)"""  # arg("NAME")
)

_LOCK = threading.Lock()  # xacro keeps its state in module globals.


def is_xacro(root: Element) -> bool:
    """Return whether a file is xacro, judging by its content: many xacro files are named .urdf."""
    if "xmlns:xacro" in root.attrib:
        return True
    return any(element.tag.startswith("xacro:") for element in root.iter())


def needs_expanding(root: Element) -> bool:
    """Return whether a file has xacro elements, or attributes with xacro expressions.

    A URDF that was expanded from xacro has neither, although it may keep xacro's namespace, and a
    `$(find ...)` that is meant for Gazebo.
    """
    if not is_xacro(root):
        return False

    for element in root.iter():
        has_expression = any("${" in value for value in element.attrib.values())
        if element.tag.startswith("xacro:") or has_expression:
            return True
    return False


def expand(text: str, path: Path, arguments: Mapping[str, str]) -> str:
    """Return the URDF that the xacro `text`, which was read from `path`, expands to.

    Raises:
        InputError: if xacro fails, if the result is past the limits, or if one of the `arguments`
            appears neither in the file nor in those that it includes.
    """
    import xacro

    # The hooks note xacro's own functions, so no other thread's may be in place when they are made.
    with _LOCK, _Hooks(path).installed() as hooks:
        try:
            document = _parse_document(text)
            xacro.init_stacks(str(path.absolute()))
            xacro.process_doc(document, mappings=dict(arguments), verbosity=0)
            expanded: str = document.toxml()
        except InputError:
            raise
        except RecursionError:
            raise InputError(
                "xacro: a macro or an include calls itself without end, or is nested too deeply."
            ) from None
        except Exception as error:  # Expressions are Python, and can raise anything.
            raise InputError(f"xacro: {_explain(error)}") from None

    all_sources = "\n".join([text, *hooks.included_texts])
    _require_known_arguments(arguments, all_sources)
    return expanded


class _Hooks:
    """The functions that replace xacro's own during the expansion of the file at `path`.

    `included_texts` collects the text of each file that is included.
    """

    def __init__(self, path: Path) -> None:
        import xacro

        self.included_texts: list[str] = []
        self._path = path
        self._budget = Budget()
        self._original_handle_macro_call = xacro.handle_macro_call
        self._original_eval_text = xacro.eval_text
        self._original_eval_all = xacro.eval_all
        self._open_plugins = 0
        self._original_clone_node = minidom.Element.cloneNode

    @contextmanager
    def installed(self) -> Iterator[_Hooks]:
        """Yield itself with the replacements in place, and restore the originals afterwards."""
        import xacro
        from xacro import substitution_args

        eval_functions = substitution_args._eval_dict | {"find": self._find_package}
        replacements = (
            (xacro, "parse", self._parse_include),
            (xacro, "handle_macro_call", self._handle_macro_call),
            (xacro, "eval_text", self._eval_text),
            (xacro, "eval_all", self._eval_all),
            (xacro, "replace_node", NodeReplacer().replace),
            # Like xacro's replace_node, this would search all the siblings on every call.
            (xacro, "remove_previous_comments", lambda node: None),
            (xacro, "warning", self._warn),
            (minidom.Element, "cloneNode", self._counting_clone_node()),
            (substitution_args, "_eval_find", self._find_package),
            (substitution_args, "_eval_dict", eval_functions),
        )

        with ExitStack() as restore:
            for owner, name, replacement in replacements:
                original = getattr(owner, name)
                restore.callback(setattr, owner, name, original)
                setattr(owner, name, replacement)
            yield self

    def _parse_include(self, _stream: None, file_name: str) -> minidom.Document:
        """Return the DOM of an included file, and count it against the budget."""
        import xacro

        self._budget.add_calls(1)
        if not os.path.isfile(file_name):
            # Fail as xacro's own `parse` does, so that an optional include is still skipped.
            xacro.filestack.pop()
            message = f"cannot include {file_name}: no such file"
            raise xacro.XacroException(message, exc=FileNotFoundError())

        with prefix_errors(file_name):
            text = markup.read(file_name)
            self.included_texts.append(text)
            document = _parse_document(text)

        self._budget.add_copy(document.documentElement)
        return document

    def _handle_macro_call(self, node: Any, *tables: Any) -> Any:
        """Count a macro call against the budget, and return what xacro's own handler does."""
        if node.tagName.startswith("xacro:"):
            self._budget.add_calls(1)
        return self._original_handle_macro_call(node, *tables)

    def _eval_all(self, node: Any, *tables: Any) -> None:
        """Expand an element as xacro does, and note meanwhile whether it is a Gazebo plugin."""
        is_plugin = node.tagName == "plugin"
        self._open_plugins += is_plugin
        self._original_eval_all(node, *tables)
        self._open_plugins -= is_plugin

    def _eval_text(self, text: str, symbols: Any) -> Any:
        """Return `text` with its expressions evaluated, and count the result against the budget."""
        if text and "$" not in text:
            return text

        try:
            result = self._original_eval_text(text, symbols)
        except Exception as error:
            if self._open_plugins and _is_undefined_argument(error):
                return ""  # Only Gazebo would need it.
            raise
        characters = len(result) if isinstance(result, str) else 0
        self._budget.add_characters(characters)
        return result

    def _counting_clone_node(self) -> Callable[[Any, bool], Any]:
        """Return a `cloneNode` method that counts this thread's copies against the budget."""
        expanding_thread = threading.current_thread()

        def clone_node(element: Any, deep: bool) -> Any:
            """Return a copy of the element. Other threads may be using minidom for other things."""
            if threading.current_thread() is expanding_thread:
                self._budget.add_copy(element)
            return self._original_clone_node(element, deep)

        return clone_node

    def _find_package(self, package: str) -> str:
        """Return the folder for `$(find package)`.

        A package that only a mesh or a Gazebo plugin names need not exist. So a missing one gets a
        made-up folder, which causes an error only if a file in it is opened.
        """
        folder = packages.find(package, self._path.parent)
        if folder is None:
            return _MISSING_PACKAGES + package
        return str(folder)

    def _warn(self, *words: object, **_: object) -> None:
        """Issue one of xacro's warnings as a `DannWarning`."""
        message = " ".join(str(word) for word in words)
        warn(f"{self._path.name}: xacro: {one_line(message)}")


def _parse_document(text: str) -> minidom.Document:
    """Return the DOM of a xacro file, after checking that it is worth expanding."""
    # Parsing with `markup` first applies this package's limits, and gives its messages.
    root = markup.parse(text)
    require_within_budget(root)
    return minidom.parseString(markup.without_declaration(text))


def _explain(error: Exception) -> str:
    """Return the message for an error from xacro, with advice where there is some."""
    message = one_line(error)

    # A path in the made-up folder can turn up in any kind of error, so the text is searched for it.
    missing_package = re.search(rf"{_MISSING_PACKAGES}([^/\s'\"]+)", message)
    if missing_package:
        return (
            f"the package {quote(missing_package[1])} was not found. "
            "Source its workspace, or put it beside this one."
        )

    if _is_undefined_argument(error):
        return f"{message}. Give it in the setting xacro_args."
    return f"{message.rstrip('.')}."


def _is_undefined_argument(error: Exception) -> bool:
    """Return whether an error from xacro was caused by a `$(arg ...)` that has no value."""
    from xacro import XacroException, substitution_args

    cause = error
    while isinstance(cause, XacroException):
        cause = cause.exc
    return isinstance(cause, substitution_args.ArgException)


def _require_known_arguments(arguments: Mapping[str, str], source: str) -> None:
    """Raise `InputError` for an argument that the xacro `source` neither declares nor uses."""
    # Only one of the pattern's three groups is filled in each match.
    names = ["".join(groups) for groups in _ARGUMENT_NAME.findall(source)]
    known = dict.fromkeys(names)

    for name in arguments:
        if name not in known:
            raise unknown("xacro argument", name, known)
