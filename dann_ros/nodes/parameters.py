"""Declaring a node's parameters with descriptions and ranges, and reading them as users type."""

from __future__ import annotations

import array
import logging
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.parameter import Parameter as RosParameter

from ..errors import InputError, prefix_errors, quote, suggestion, warn
from ..runtime.bringup.parameters import PARAMETERS, Parameter
from ..settings.declarations import SETTINGS
from ..settings.task import parse_value

log = logging.getLogger("dann_ros")

_ROS_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")
"""The parameters that ROS itself gives to every node."""


class AcceptsEmptyLists:
    """A mixin for a node, which lets a parameter be given as an empty list.

    rcl gives an empty list no type, and rclpy raises on a parameter without one. The mixin turns
    such a value into the text "[]", which is later read as YAML.
    """

    _parameter_overrides: dict[str, Any]

    def declare_parameters(
        self, namespace: str, parameters: Any, ignore_override: bool = False
    ) -> Any:
        """Return the result of `Node.declare_parameters`, with empty lists replaced by "[]"."""
        overrides = self._parameter_overrides
        empty_lists = [name for name, override in overrides.items() if override.value is None]
        for name in empty_lists:
            overrides[name] = RosParameter(name, value="[]")

        # Each declaration is a tuple of a name and, optionally, a value and a descriptor.
        declarations = []
        for declaration in parameters:
            name = declaration[0]
            if name in empty_lists:
                declarations.append((name, "[]", *declaration[2:]))
            else:
                declarations.append(declaration)

        node: Any = super()
        return node.declare_parameters(namespace, declarations, ignore_override)


class Parameters:
    """Declares a node's parameters, validates changes to them, and reads them by name.

    The node must be created with `automatically_declare_parameters_from_overrides`. That is the
    only way to see a misspelt name, or a map that a parameter file flattens to `pose.hinge`.

    Attributes:
        check_changes: Gets the values that a request would set, by name, once each is valid by
            itself. It may raise `InputError` to refuse them.
    """

    def __init__(self, node: Any, kind: str) -> None:
        """Declare the parameters of the node "annealer", "controller" or "plant".

        Raises:
            InputError: A value that was given is invalid.
        """
        self.node = node
        self.declared = _declarations(kind)
        self.check_changes: Callable[[Mapping[str, Any]], None] = lambda changes: None

        given = self._values_under("")
        self._report_unknown(given)
        self._report_ignored_settings(given, kind)

        for parameter in self.declared.values():
            if parameter.name in given:
                # Check the value, and drop the automatic declaration, which has no descriptor.
                parameter.clean(given[parameter.name])
                node.undeclare_parameter(parameter.name)
            node.declare_parameter(parameter.name, parameter.default, _descriptor(parameter))
        node.add_on_set_parameters_callback(self._on_set_parameters)

    def __getitem__(self, name: str) -> Any:
        """Return a parameter's present value, in the form that the node uses."""
        return self.value(name, {})

    def value(self, name: str, changes: Mapping[str, Any]) -> Any:
        """Return what a parameter's value would be after these changes, which are by name.

        Its flattened entries, such as `q.hinge`, are laid over any map that it holds.
        """
        parameter = self.declared[name]
        value = changes[name] if name in changes else _plain_value(self.node.get_parameter(name))
        entries = self._values_under(name)
        for key, entry in changes.items():
            if key.startswith(f"{name}."):
                entries[key.removeprefix(f"{name}.")] = entry
        entries = {key: entry for key, entry in entries.items() if entry not in (None, "auto")}

        with prefix_errors(name):
            if entries and value == parameter.default:
                value = entries
            elif entries and name in SETTINGS:
                whole = parse_value(name, value) if isinstance(value, str) else value
                if whole not in (None, "auto") and not isinstance(whole, Mapping):
                    raise InputError(
                        f"is no map, so it cannot have the entries {', '.join(entries)} too. "
                        "Set one or the other to auto."
                    )
                value = (dict(whole) if isinstance(whole, Mapping) else {}) | entries
            return parameter.clean(value)

    def settings(self, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return the parameter of every setting by name. One that was not given is empty text."""
        return {name: self.value(name, changes or {}) for name in SETTINGS}

    def _values_under(self, prefix: str) -> dict[str, Any]:
        """Return the value of each parameter `prefix.KEY` by key, or all for an empty prefix."""
        parameters = self.node.get_parameters_by_prefix(prefix)
        return {key: _plain_value(parameter) for key, parameter in parameters.items()}

    def _report_unknown(self, given: Collection[str]) -> None:
        """Warn of given names that look misspelt, and log the other unknown ones.

        None is an error, since a file for all nodes (`/**`) gives each the others' parameters too.
        """
        known = {*SETTINGS, *_ROS_PARAMETERS}
        for parameters in PARAMETERS.values():
            known.update(parameter.name for parameter in parameters)

        for_other_nodes = []
        for name in given:
            if _top_level_name(name) in known:
                continue
            hint = suggestion(name, self.declared)
            if hint:
                warn(f"the parameter {quote(name)} is unknown and ignored.{hint}")
            else:
                for_other_nodes.append(name)

        if for_other_nodes:
            log.info(
                "these parameters are taken to be for other nodes, and ignored: %s.",
                ", ".join(for_other_nodes),
            )

    def _report_ignored_settings(self, given: Collection[str], kind: str) -> None:
        """Warn of settings that were given to a node that takes none."""
        given_names = {_top_level_name(name) for name in given}
        not_taken = SETTINGS.keys() - self.declared.keys()
        ignored = sorted(given_names & not_taken)
        if ignored:
            warn(f"the {kind} takes all settings from its gain, and ignores: {', '.join(ignored)}.")

    def _on_set_parameters(self, changes: list[Any]) -> SetParametersResult:
        """Return whether a request to set parameters is accepted, with the reason if it is not."""
        try:
            for change in changes:
                self._check_change(change)
            self.check_changes({change.name: _plain_value(change) for change in changes})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _check_change(self, change: Any) -> None:
        """Raise `InputError` if a change deletes a declared parameter or gives it a bad value."""
        if change.name not in self.declared:
            is_entry = _top_level_name(change.name) in self.declared.keys() & SETTINGS.keys()
            if is_entry or self.node.has_parameter(change.name) or _is_of_ros(change.name):
                return
            raise InputError(
                f"no parameter {quote(change.name)}.{suggestion(change.name, self.declared)}"
            )
        if change.value is None:
            raise InputError(f"{change.name} cannot be deleted; set it to another value.")
        self.declared[change.name].clean(_plain_value(change))


def _declarations(kind: str) -> dict[str, Parameter]:
    """Return a node's parameters by name: its own and, except for the controller, the settings."""
    declared = {parameter.name: parameter for parameter in PARAMETERS[kind]}
    if kind == "controller":
        return declared

    for setting in SETTINGS.values():
        declared[setting.name] = Parameter(
            name=setting.name,
            default="",
            read=partial(_check_setting, setting.name),
            help=setting.summary,
            live=kind == "annealer",
            bounds=setting.kind.bounds,
        )
    return declared


def _check_setting(name: str, value: Any) -> Any:
    """Return a setting's value as it was typed, or raise `InputError` if it is invalid."""
    if not isinstance(value, str):
        SETTINGS[name].read(value)
    elif value:
        SETTINGS[name].read(parse_value(name, value))
    return value


def _descriptor(parameter: Parameter) -> ParameterDescriptor:
    """Return the ROS descriptor of a parameter."""
    descriptor = ParameterDescriptor(
        description=parameter.help, dynamic_typing=True, read_only=not parameter.live
    )
    if parameter.bounds:
        lowest, highest = parameter.bounds
        descriptor.floating_point_range = [FloatingPointRange(from_value=lowest, to_value=highest)]
    return descriptor


def _plain_value(parameter: Any) -> Any:
    """Return the value of an rclpy parameter, with an `array.array` converted to a list."""
    value = parameter.value
    return value.tolist() if isinstance(value, array.array) else value


def _is_of_ros(name: str) -> bool:
    """Return whether ROS itself declares a parameter of this name."""
    return _top_level_name(name) in _ROS_PARAMETERS


def _top_level_name(name: str) -> str:
    """Return the part of a parameter's name before the first dot: `pose` for `pose.hinge`."""
    return name.partition(".")[0]
