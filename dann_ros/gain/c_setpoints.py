"""Setpoints in C. These functions move the target as `law.setpoint` does."""

from __future__ import annotations

import numpy as np

from ..law.lag import lead_times
from ..law.running import SETPOINT_RATE
from ..law.setpoint import COASTING_TIME, JUMP_SPEED, Setpoint
from ..law.signals import ABSURD
from .c_code import INDENT, c_numbers
from .gain import Gain


def setpoint_functions(gain: Gain, name: str) -> list[str]:
    """Return a setpoint's type and its functions; nothing if the gain has no state to move."""
    regulator = gain.regulator()
    is_movable = np.array([signal.free for signal in regulator.readings]) & ~regulator.ignored
    if not is_movable.any():
        return []

    # A reading that cannot be moved has no position between its stops.
    stops = np.where(is_movable, np.array([signal.bounds for signal in regulator.readings]).T, 0.0)
    tables = {
        "pose": regulator.x0,
        **dict(zip(("lower_stop", "upper_stop"), stops, strict=True)),
        **dict(zip(("coast_from", "coast_to"), Setpoint(regulator).coasting_range, strict=True)),
    }
    count = f"{name.upper()}_READINGS"
    constants = [
        f"static const double {name}_{label}[{count}] = "
        f"{c_numbers(np.clip(values, -ABSURD, ABSURD))};"
        for label, values in tables.items()
    ]
    rows = f",{INDENT}".join(map(c_numbers, lead_times(regulator)))
    constants.append(
        f"static const double {name}_lead_times[{count}][{count}] = {{{INDENT}{rows}}};"
    )

    step = (
        _guarded_step(name)
        if gain.guard_settings
        else _plain_step(name, bool(regulator.law.memory))
    )
    return ["\n".join(constants), _setpoint(name), step]


def _setpoint(name: str) -> str:
    """Return the type, and the functions that every kind of step shares."""
    count = f"{name.upper()}_READINGS"
    return f"""\
/* A target that travels to a goal. Its arrays are by reading, and hold offsets from the pose. */
typedef struct {{
    double rate; /* The fastest that the target closes on its goal, in m/s or rad/s. */
    double offset[{count}], goal[{count}], velocity[{count}];
    double coasting_left[{count}];
    int is_moved[{count}], is_new[{count}], is_balancing, has_run;
}} {name}_setpoint;

/* Puts the target and its goal at the pose. Call it once, before the others. */
static inline void {name}_setpoint_start({name}_setpoint *s)
{{
    memset(s, 0, sizeof *s);
    s->rate = {SETPOINT_RATE!r};
}}

/* Sets the goal of the reading at index j, in its joint's own direction.
 * A goal with a velocity goes on for {COASTING_TIME:g} s, unless it is renewed.
 * Returns 0, and changes nothing, if that reading is not free, the position is not between its
 * stops, or the velocity is not below {JUMP_SPEED:g}. */
static inline int {name}_move_to({name}_setpoint *s, int j, double position, double velocity)
{{
    if (j < 0 || j >= {count}) return 0;
    if (!{name}_is_finite(&position) || !{name}_is_finite(&velocity)) return 0;
    if (position <= {name}_lower_stop[j] || position >= {name}_upper_stop[j]) return 0;
    if (fabs(velocity) >= {JUMP_SPEED!r}) return 0;
    s->goal[j] = position - {name}_pose[j];
    s->velocity[j] = velocity;
    s->coasting_left[j] = {COASTING_TIME!r};
    s->is_moved[j] = s->is_new[j] = 1;
    return 1;
}}

/* Moves the target on by a period, and writes how far ahead of it the law must steer. */
static inline void {name}_travel({name}_setpoint *s, double lead[{count}])
{{
    const double elapsed = s->is_balancing ? {name.upper()}_PERIOD : 0.0;
    for (int j = 0; j < {count}; ++j) {{
        double move = s->velocity[j] * elapsed, gap;
        const int is_blocked = (move > 0.0 && s->goal[j] + move >= {name}_coast_to[j])
            || (move < 0.0 && s->goal[j] + move <= {name}_coast_from[j]);
        if (is_blocked || s->coasting_left[j] <= 0.0) s->velocity[j] = move = 0.0;
        if (!s->is_new[j]) s->goal[j] += move;
        gap = s->goal[j] - s->offset[j];
        s->offset[j] += fmin(fmax(move, fmin(gap, 0.0)), fmax(gap, 0.0));
        gap = s->goal[j] - s->offset[j];
        s->offset[j] += fmin(fmax(gap, -s->rate * elapsed), s->rate * elapsed);
        s->coasting_left[j] -= elapsed;
        s->is_new[j] = 0;
    }}
    for (int i = 0; i < {count}; ++i) {{
        lead[i] = 0.0;
        for (int j = 0; j < {count}; ++j) lead[i] += {name}_lead_times[i][j] * s->velocity[j];
    }}
}}"""


def _guarded_step(name: str) -> str:
    """Return the step of a guarded law, whose guard sets out from the robot by itself."""
    upper = name.upper()
    return f"""\
/* {name}_step, towards a setpoint. */
static inline int {name}_step_to({name}_setpoint *s,
    double memory[{upper}_MEMORY], const double x[{upper}_READINGS], double u[{upper}_INPUTS])
{{
    double reference[{upper}_READINGS];
    {name}_travel(s, reference);
    for (int j = 0; j < {upper}_READINGS; ++j) reference[j] += s->offset[j];
    return s->is_balancing = {name}_step_at(reference, &s->rate, memory, x, u);
}}"""


def _plain_step(name: str, has_memory: bool) -> str:
    """Return the step of a law that has no guard."""
    upper = name.upper()
    function, declared, passed = f"{name}_control", "", ""
    if has_memory:
        function, declared, passed = f"{name}_step", f"double memory[{upper}_MEMORY], ", "memory, "
    return f"""\
/* {function}, towards a setpoint. After a 0, the target sets out again from the robot. */
static inline int {function}_to({name}_setpoint *s,
    {declared}const double x[{upper}_READINGS], double u[{upper}_INPUTS])
{{
    double lead[{upper}_READINGS];
    {name}_travel(s, lead);
    for (int j = 0; j < {upper}_READINGS && s->has_run && !s->is_balancing; ++j) {{
        const double away = x[j] - {name}_pose[j] - s->goal[j];
        const double lowest = fmin(0.0, fmin(s->offset[j], s->goal[j]));
        const double highest = fmax(0.0, fmax(s->offset[j], s->goal[j]));
        if (!s->is_moved[j] || !{name}_is_finite(&away)) continue;
        s->offset[j] = s->goal[j] + ({name}_wrap[j] ? {name}_wrap_angle(away) : away);
        if ({name}_is_finite(&{name}_envelope[j]))
            s->offset[j] = fmin(fmax(s->offset[j], lowest), highest);
    }}
    s->is_balancing = {function}_at(s->offset, lead, {passed}x, u);
    s->has_run = s->has_run || s->is_balancing;
    return s->is_balancing;
}}"""
