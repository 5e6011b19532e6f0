"""Declaring a node's parameters with descriptions and ranges, and reading them as people type them."""

from __future__ import annotations

import array
import logging
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.parameter import Parameter as RosParameter

from ..errors import InputError, blame, quote, suggestion, warn
from ..runtime.parameters import PARAMETERS, Parameter
from ..settings.declarations import SETTINGS
from ..settings.task import parse_value

log = logging.getLogger("dann_ros")

_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, array.array) else value


def _checked_setting(name: str) -> Any:
    def check(value: Any) -> Any:
        if value != "":
            SETTINGS[name].read(parse_value(name, value) if isinstance(value, str) else value)
        return value

    return check


class TakesEmptyLists:
    """For a node's bases. rcl gives an empty list no type, and rclpy raises on that, so it becomes the text `[]`."""

    _parameter_overrides: dict[str, Any]

    def declare_parameters(
        self, namespace: str, parameters: Any, ignore_override: bool = False
    ) -> Any:
        overrides = self._parameter_overrides
        empty = {
            name: RosParameter(name, value="[]")
            for name, given in overrides.items()
            if given.value is None
        }
        overrides.update(empty)
        parameters = [
            (item[0], "[]", *item[2:]) if item[0] in empty else item for item in parameters
        ]
        return super().declare_parameters(namespace, parameters, ignore_override)  # type: ignore[misc]


class Parameters:
    """The parameters of a node that was made with `automatically_declare_parameters_from_overrides`.

    That is the one way to see a misspelt name, and the maps that a parameter file flattens to `pose.hinge`.
    """

    def __init__(self, node: Any, kind: str) -> None:
        self.node = node
        self.own = {item.name: item for item in PARAMETERS[kind]}
        for setting in SETTINGS.values() if kind != "controller" else ():
            self.own[setting.name] = Parameter(
                setting.name,
                "",
                _checked_setting(setting.name),
                setting.summary,
                kind == "annealer",
                setting.kind.bounds,
            )
        given = {
            name: _plain(parameter.value)
            for name, parameter in node.get_parameters_by_prefix("").items()
        }
        # A file for all nodes (/**) gives each the others' parameters too, so no unknown name is an error.
        known = [
            *SETTINGS,
            *(item.name for items in PARAMETERS.values() for item in items),
            *_OF_ROS,
        ]
        hints = {
            name: suggestion(name, self.own)
            for name in given
            if name.partition(".")[0] not in known
        }
        for name, hint in hints.items():
            if hint:
                warn(f"the parameter {quote(name)} is unknown and ignored.{hint}")
        if foreign := [name for name, hint in hints.items() if not hint]:
            log.info(
                "these parameters are taken to be for other nodes, and ignored: %s.",
                ", ".join(foreign),
            )
        if unused := sorted(
            {name.partition(".")[0] for name in given} & SETTINGS.keys() - self.own.keys()
        ):
            warn(f"the {kind} takes all settings from its gain, and ignores: {', '.join(unused)}.")
        for item in self.own.values():
            if item.name in given:
                item.clean(given[item.name])
                node.undeclare_parameter(item.name)
            descriptor = ParameterDescriptor(
                description=item.help, dynamic_typing=True, read_only=not item.live
            )
            if item.bounds:
                descriptor.floating_point_range = [
                    FloatingPointRange(from_value=item.bounds[0], to_value=item.bounds[1])
                ]
            node.declare_parameter(item.name, item.default, descriptor)
        node.add_on_set_parameters_callback(self._validate)

    def _validate(self, parameters: list[Any]) -> SetParametersResult:
        try:
            for parameter in parameters:
                if parameter.name in self.own:
                    if parameter.value is None:
                        raise InputError(
                            f"{parameter.name} cannot be deleted; set it to another value."
                        )
                    self.own[parameter.name].clean(_plain(parameter.value))
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def __getitem__(self, name: str) -> Any:
        nested = {
            key: _plain(item.value)
            for key, item in self.node.get_parameters_by_prefix(name).items()
        }
        value = _plain(self.node.get_parameter(name).value)
        with blame(name):
            return self.own[name].clean(
                nested if nested and value == self.own[name].default else value
            )

    def settings(self) -> dict[str, Any]:
        """Return the settings that were given as parameters."""
        return {name: self[name] for name in SETTINGS}
