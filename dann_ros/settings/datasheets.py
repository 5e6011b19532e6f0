"""Reading the settings that describe a robot's drives, sensors and friction.

Only what needs no robot is checked here. `robot.hardware` does the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..errors import InputError, prefix_errors, quote, unknown
from . import kinds, values

COMMANDS = ("effort", "voltage", "velocity", "acceleration", "position")
"""What a drive can take as its command."""

FROM_FILE = "urdf"
"""In place of a friction: the one that the robot's file states."""

_LARGEST = 1e12


class Key(NamedTuple):
    """One datasheet value.

    Attributes:
        read: checks a value and returns it clean.
        meaning: what it is, with its unit, for messages.
        commands: the drives that take it. It is ignored for a sensor.
        is_required: whether those drives cannot do without it.
        unit: if it has one, it is a `Parameter` of the drive, and `Drive.response` is given it.
            That may hold the units {command}, {effort} and {at}, which is the joint's position's.
        default: its value if it is left out; None if the drive then lacks it.
        tolerance: the share by which it is varied in training, and in the final check.
    """

    read: Callable[[Any], Any]
    meaning: str
    commands: tuple[str, ...] = COMMANDS
    is_required: bool = False
    unit: str = ""
    default: float | None = None
    tolerance: float = 0.0


def _amount(value: Any) -> float:
    """Return a number that is at least zero. An angle may be given in degrees."""
    amount = values.number(value, angle=True)
    if not 0 <= amount <= _LARGEST:
        raise InputError(f"must be from 0 to {_LARGEST:g}, got {amount:g}.")
    return amount


def _positive(value: Any) -> float:
    """Return a number that is above zero."""
    return _amount(values.positive(value, angle=True))


def _sign(value: Any) -> int:
    """Return 1 or -1."""
    sign = values.integer(value)
    if abs(sign) != 1:
        raise InputError(f"must be 1 or -1, got {sign}.")
    return sign


def _counts(value: Any) -> float:
    """Return the counts to a turn. Behind a gearbox they need not be whole."""
    counts = _positive(value)
    if counts < 4:
        raise InputError(f"must be at least 4, got {counts:g}.")
    return counts


def _range(value: Any) -> float | list[float]:
    """Return a limit: one number for both directions, or the lowest and the highest command."""
    if not values.is_list(value):
        return values.positive(value, infinite=True, angle=True)
    lowest, highest = values.vector(
        value, 2, lambda end: values.number(end, infinite=True, angle=True)
    ).tolist()
    if not lowest < highest:
        raise InputError(f"{lowest:g} must be below {highest:g}.")
    return [lowest, highest]


DRIVE_KEYS = {
    "command": Key(kinds.choice(*COMMANDS).read, "what the drive takes"),
    "limit": Key(_range, "the largest command, or [low, high], in the command's unit"),
    "deadband": Key(
        _amount,
        "the largest command that has no effect, in the command's unit",
        unit="{command}",
        default=0.0,
    ),
    "sign": Key(_sign, "-1 if a positive command moves the joint backwards"),
    "gear": Key(_positive, "motor radians to one rad or m of the joint"),
    "rotor_inertia": Key(_amount, "the motor shaft's own inertia, in kg m²"),
    "lag": Key(
        _amount, "a first-order time constant, in s", ("effort", "velocity"), unit="s", default=0.0
    ),
    "gravity_compensated": Key(
        values.boolean, "whether the driver adds gravity's effort itself", ("effort",)
    ),
    "torque_constant": Key(_positive, "the motor's own, in N m/A", ("voltage",), True, "N m/A"),
    "resistance": Key(_positive, "of the motor's winding, in ohm", ("voltage",), True, "ohm"),
    "acceleration_limit": Key(_positive, "in rad/s² or m/s²", ("velocity",)),
    "stiffness": Key(
        _positive, "of the servo, in N m/rad or N/m", ("position",), True, "{effort}/{at}"
    ),
    "damping": Key(
        _amount, "of the servo, in N m s/rad or N s/m", ("position",), True, "{effort} s/{at}"
    ),
    "speed_gain": Key(
        _positive,
        "the effort for a unit of speed error, in N m s/rad or N s/m",
        ("velocity",),
        unit="{effort} s/{at}",
    ),
}

SENSOR_KEYS = {
    "resolution": Key(_amount, "one count, in rad or m"),
    "counts": Key(_counts, "counts to one turn of the joint"),
    "noise": Key(_amount, "one standard deviation, in rad or m"),
    "offset": Key(_amount, "the largest error of its zero, in rad or m"),
    "velocity": Key(values.boolean, "whether its driver's velocity is to be used"),
    "zero": Key(
        kinds.real(-1e6, 1e6, angle=True).read, "its reading at the joint's position 0, in rad or m"
    ),
    "sign": Key(_sign, "-1 if it counts down as the joint moves forwards"),
}

IMU_KEYS = {
    "orientation": Key(values.boolean, "false for a bare gyro and accelerometer"),
    "gyro_noise": Key(_amount, "one standard deviation, in rad/s"),
    "gyro_bias": Key(_amount, "the largest, in rad/s"),
    "accelerometer_noise": Key(_amount, "one standard deviation, in m/s²"),
    "offset": SENSOR_KEYS["offset"],
}

_NOT_MODELLED = {
    "inductance": "Leave it out. If L / R nears the period, add one to delay.",
    "backlash": "Leave it out.",
}


def read_drives(value: Any) -> dict[str, dict[str, Any]] | None:
    """Return each driven joint's datasheet values, or None if no joint is named."""
    return values.named(value, _read_drive) or None


def read_sensors(value: Any) -> dict[str, dict[str, Any]] | None:
    """Return each sensor's datasheet values by joint, or None if no joint is named."""
    sensors = values.named(value, lambda item: item)
    for name, given in sensors.items():
        with prefix_errors(name):  # A joint may be called imu too, so the robot has the last word.
            sensors[name] = _read_sensor(given, IMU_KEYS if name == "imu" else {})
    return sensors or None


def read_wheels(value: Any) -> list[str]:
    """Return the left and the right wheel's joint."""
    names = values.names(value)
    if len(names) != 2:
        raise InputError(f"expected the left and the right wheel's joint, got {quote(value)}.")
    return names


def read_pose(value: Any) -> list[float]:
    """Return x, y, z, roll, pitch and yaw, from a list or from SDF's text."""
    numbers = value.split() if isinstance(value, str) else value
    pose: list[float] = values.vector(
        numbers, 6, lambda each: values.number(each, angle=True)
    ).tolist()
    for angle in filter(values.looks_like_degrees, pose[3:]):
        raise InputError(f"{angle:g} would be in rad. For degrees, write {angle:g}deg.")
    return pose


def read_friction(value: Any) -> dict[str, float | str] | str | None:
    """Return `FROM_FILE`, or by joint either that or a Coulomb friction in N or N m."""
    if _is_from_file(value):
        return FROM_FILE
    if not isinstance(value, Mapping):
        raise InputError(
            f"expected {FROM_FILE}, or a map such as {{joint: 1.2}} in N or N m; "
            f"got {quote(value)}."
        )
    return values.named(value, _read_one_friction) or None


def read_integral(value: Any) -> list[str] | None:
    """Return the joints that get an integrator, or None if no joint is named."""
    return values.names(value) or None


def read_outputs(value: Any) -> Any:
    """Return "C" for the system's own output matrix, or the matrix that is given."""
    if isinstance(value, str) and value.strip().upper() == "C":
        return "C"
    if not values.is_list(value):
        raise InputError(f"expected a matrix, or C for the system's own; got {quote(value)}.")
    return kinds.read_matrix(value)


def require_suitable_keys(drive: Mapping[str, Any], command: str) -> None:
    """Raise `InputError` if a drive has a key of another kind of command, or lacks one."""
    for name, key in DRIVE_KEYS.items():
        if name in drive and command not in key.commands:
            raise InputError(
                f"{name} belongs to `command: {'` or `'.join(key.commands)}`, "
                f"and this drive's command is {command}."
            )
    missing = [
        f"{name} ({key.meaning})"
        for name, key in DRIVE_KEYS.items()
        if key.is_required and command in key.commands and name not in drive
    ]
    if missing:
        raise InputError(f"a {command} drive needs {' and '.join(missing)}.")


def _read_drive(value: Any) -> dict[str, Any]:
    """Return one drive's values. A single word is its command."""
    drive = _read_keys({"command": value} if isinstance(value, str) else value, DRIVE_KEYS)
    if "command" in drive:
        require_suitable_keys(drive, drive["command"])
    return drive


def _read_sensor(value: Any, further_keys: Mapping[str, Key]) -> dict[str, Any]:
    """Return one sensor's values."""
    sensor = _read_keys(value, {**SENSOR_KEYS, **further_keys})
    if "counts" in sensor and "resolution" in sensor:
        raise InputError("give counts (to a turn) or resolution (in rad or m), not both.")
    return sensor


def _read_keys(value: Any, keys: Mapping[str, Key]) -> dict[str, Any]:
    """Return the clean value of each key in a map. Nothing at all is a map with no keys."""
    given = values.named({} if value is None else value, lambda item: item)
    clean = {}
    for name, item in given.items():
        if name not in keys and name in _NOT_MODELLED:
            raise InputError(f"{name} is not modelled. {_NOT_MODELLED[name]}")
        if name not in keys and name in IMU_KEYS and "counts" in keys:
            raise InputError(f"{name} belongs to the IMU, whose entry is always called imu.")
        if name not in keys:
            raise unknown("key", name, keys)
        with prefix_errors(f"{name} ({keys[name].meaning})"):
            clean[name] = keys[name].read(item)
    return clean


def _read_one_friction(value: Any) -> float | str:
    """Return `FROM_FILE`, or a friction."""
    if _is_from_file(value):
        return FROM_FILE
    with prefix_errors("Coulomb friction, in N or N m"):
        return _amount(values.number(value))


def _is_from_file(value: Any) -> bool:
    """Return whether the value is the word for the file's own friction."""
    return isinstance(value, str) and value.strip().lower() == FROM_FILE
