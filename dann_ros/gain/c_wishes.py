"""The C functions that ask something of a supervisor. They only fill in its wish."""

from __future__ import annotations

import numpy as np

from ..law.signals import ABSURD
from ..supervisor.fixed_base.guard import Guard
from ..supervisor.fixed_base.swing import FAILURES
from ..supervisor.setpoint import COASTING_TIME, FASTEST_GOAL, SETPOINT_RATE, Setpoint
from ..supervisor.supervisor import Supervisor
from .c_code import c_numbers


def wish_functions(supervisor: Supervisor, name: str, has_control: bool) -> list[str]:
    """Return those that suit its robot. With `has_control`, a setpoint needs no memory either."""
    robot = supervisor.robot
    functions = [_safe_command(name)]
    if "tries" in supervisor.layout.places:
        functions.append(_swing_up(name))
    if "speeds" in supervisor.wish_layout.places:
        functions.append(_driving(name))
    if isinstance(robot, Guard) and len(robot.setpoint.movable):
        functions.append(_setpoint(robot.setpoint, name))
        functions += [_control_to(name)] * has_control
    return functions


def _safe_command(name: str) -> str:
    upper = name.upper()
    return f"""\
/* States the safe command, after {name}_start. One that is not finite is 0. */
static inline void {name}_safe_command(
    double memory[{upper}_MEMORY], const double u[{upper}_INPUTS])
{{
    for (int i = 0; i < {upper}_INPUTS; ++i)
        memory[{upper}_WISH_SAFE + i] = {name}_is_usable(u[i]) ? u[i] : 0.0;
    memory[{upper}_WISH_HAS_SAFE] = 1.0;
}}"""


def _swing_up(name: str) -> str:
    upper = name.upper()
    cleared = "".join(f"\n    memory[{upper}_AT_{part.upper()}] = 0.0;" for part in FAILURES)
    return f"""\
/* Says whether the steps may move a robot that is not balancing. {name}_start allows it, so call
 * this after that. Switching it off and on gives a law that has given up new tries. */
static inline void {name}_swing_up(double memory[{upper}_MEMORY], int is_allowed)
{{
    memory[{upper}_WISH_FORBIDS_SWING] = is_allowed ? 0.0 : 1.0;
    if (is_allowed) return;{cleared}
}}"""


def _driving(name: str) -> str:
    upper = name.upper()
    return f"""\
/* Drives at these speeds, in m/s and rad/s, until told otherwise. One that is not finite is 0. */
static inline void {name}_drive(double memory[{upper}_MEMORY], double speed, double turn_rate)
{{
    memory[{upper}_WISH_SPEEDS] = {name}_is_finite(&speed) ? speed : 0.0;
    memory[{upper}_WISH_SPEEDS + 1] = {name}_is_finite(&turn_rate) ? turn_rate : 0.0;
}}

/* Lets those speeds change this fast, in m/s^2 and rad/s^2. 0 is the gain's own limit. */
static inline void {name}_limit_accelerations(
    double memory[{upper}_MEMORY], double forwards, double turning)
{{
    memory[{upper}_WISH_ACCELERATIONS] = {name}_is_usable(forwards) ? forwards : 0.0;
    memory[{upper}_WISH_ACCELERATIONS + 1] = {name}_is_usable(turning) ? turning : 0.0;
}}

/* Gives the accelerometer's reading before a step, so that an orientation is checked against it. */
static inline void {name}_feel(double memory[{upper}_MEMORY], const double force[3])
{{
    for (int k = 0; k < 3; ++k) memory[{upper}_WISH_FORCE + k] = force[k];
    memory[{upper}_WISH_HAS_FORCE] = 1.0;
}}"""


def _setpoint(setpoint: Setpoint, name: str) -> str:
    upper = name.upper()
    count = len(setpoint.movable)
    lower, higher = map(c_numbers, np.clip(setpoint.stops, -ABSURD, ABSURD))
    return f"""\
/* The goals that were last given to the joints that can be moved, and how often. */
typedef struct {{
    double rate; /* The fastest that the target closes on its goal, in m/s or rad/s. */
    double asked[{count}], position[{count}], velocity[{count}];
}} {name}_setpoint;

/* Puts the goal at the pose. Call it once, before the others. */
static inline void {name}_setpoint_start({name}_setpoint *s)
{{
    memset(s, 0, sizeof *s);
    s->rate = {SETPOINT_RATE!r};
}}

/* Sets the goal of the reading at index j, in its joint's own direction.
 * A goal with a velocity goes on for {COASTING_TIME:g} s, unless it is renewed.
 * Returns 0, and changes nothing, if that reading is not free, the position is not between its
 * stops, or the velocity is not below {FASTEST_GOAL:g}. */
static inline int {name}_move_to({name}_setpoint *s, int j, double position, double velocity)
{{
    static const int movable[] = {{{", ".join(map(str, setpoint.movable))}}};
    static const double lower[] = {lower}, upper[] = {higher};
    if (!{name}_is_usable(position) || !{name}_is_usable(velocity)) return 0;
    for (int k = 0; k < {count}; ++k) {{
        if (movable[k] != j || position <= lower[k] || position >= upper[k]) continue;
        if (fabs(velocity) >= {FASTEST_GOAL!r}) continue;
        s->asked[k] = s->asked[k] < 1e6 ? s->asked[k] + 1.0 : 1.0;
        s->position[k] = position;
        s->velocity[k] = velocity;
        return 1;
    }}
    return 0;
}}

/* {name}_step, towards a setpoint. */
static inline int {name}_step_to({name}_setpoint *s,
    double memory[{upper}_MEMORY], const double x[{upper}_READINGS], double u[{upper}_INPUTS])
{{
    memory[{upper}_WISH_SETPOINT_RATE] = s->rate;
    memcpy(memory + {upper}_WISH_ASKED, s->asked, sizeof s->asked);
    memcpy(memory + {upper}_WISH_POSITION, s->position, sizeof s->position);
    memcpy(memory + {upper}_WISH_VELOCITY, s->velocity, sizeof s->velocity);
    return {name}_step(memory, x, u);
}}"""


def _control_to(name: str) -> str:
    upper = name.upper()
    return f"""\
/* {name}_step_to, on {name}_own_memory. */
static inline int {name}_control_to({name}_setpoint *s,
    const double x[{upper}_READINGS], double u[{upper}_INPUTS])
{{
    return {name}_step_to(s, {name}_own_memory(), x, u);
}}"""
