"""The C functions of a law under a guard, a swing-up or a pilot."""

from __future__ import annotations

import numpy as np

from ..law.guard import Guard
from ..law.pilot import WANTED, Pilot
from ..law.running import SETPOINT_RATE
from ..law.signals import ABSURD
from ..law.source import elements
from ..law.swing import FAILURES, Swing
from .c_code import INDENT, COperations, assignments, c_numbers


def guard_functions(guard: Guard, supervisor: Guard | Swing, name: str) -> list[str]:
    """Return the functions of a guarded law. The `supervisor` is the guard, or wraps it."""
    functions = [_guarded_start_function(guard, supervisor, name)]
    if isinstance(supervisor, Swing):
        functions.append(_swing_functions(supervisor, name))
    return [*functions, _guarded_step_function(guard, supervisor, name)]


def _guarded_start_function(guard: Guard, supervisor: Guard | Swing, name: str) -> str:
    """Return the function that gives the first memory of a law under its guard."""
    upper = name.upper()
    xp = COperations(name)
    readings = guard.deviations(elements("x", len(guard.regulator.x0)))
    xp.statements += assignments("memory", supervisor.first_memory(readings, xp))
    return f"""\
#define {upper}_MEMORY {len(supervisor.names)}

/* Writes the first memory, which holds each position drive where x has its joint. Returns 0 if that
 * reading is not usable: send nothing, and call it again. Once it has returned 1, only step. */
static inline int {name}_start(double memory[{upper}_MEMORY], const double x[{upper}_READINGS])
{{
    int finite = 1;
    (void)x;
    {INDENT.join(xp.used_statements())}
    for (int k = 0; k < {upper}_MEMORY; ++k)
        finite = finite && {name}_is_finite(&memory[k]) && fabs(memory[k]) < {ABSURD!r};
    return finite;
}}"""


def _guarded_step_function(guard: Guard, supervisor: Guard | Swing, name: str) -> str:
    """Return the function that takes a step of a law under its guard, as the node does."""
    readings = len(guard.regulator.x0)
    memory = elements("memory", len(supervisor.names))
    safe = np.zeros(len(guard.u0))

    blind = COperations(name)
    blind.statements += assignments("u", supervisor.blind_command(memory, safe, blind))

    xp = COperations(name)
    command, next_memory = supervisor.step(
        elements(f"{name}_K", len(safe)),
        memory,
        elements("x", readings),
        elements("reference", readings),
        xp,
        safe=safe,
        rate=elements("rate", 1),
    )
    xp.statements += assignments("u", command)
    xp.statements += assignments("next", next_memory)
    upper = name.upper()
    signature = f"""\
/* A step towards the readings x0 + reference. Call {name}_step or {name}_step_to in its place. */
static inline int {name}_step_at(
    const double reference[{upper}_READINGS], const double rate[1],
    double memory[{upper}_MEMORY], const double x[{upper}_READINGS], double u[{upper}_INPUTS])"""
    return f"""\
{_supervised_step(name, signature, xp, blind)}

{_step_signature(name)}
{{
    const double reference[{upper}_READINGS] = {{0.0}}, rate = {SETPOINT_RATE!r};
    return {name}_step_at(reference, &rate, memory, x, u);
}}"""


def _swing_functions(swing: Swing, name: str) -> str:
    """Return the functions that switch a swing-up on and off, and tell its mode."""
    failures = " = ".join(f"memory[{swing.place(part)}]" for part in FAILURES)
    upper = name.upper()
    return f"""\
/* Says whether the steps may move a robot that is not balancing. {name}_start allows it, so call
 * this after that. Switching it off and on gives a law that has given up new tries. */
static inline void {name}_swing_up(double memory[{upper}_MEMORY], int is_allowed)
{{
    memory[{swing.place("forbidden")}] = is_allowed ? 0.0 : 1.0;
    if (!is_allowed) {failures} = 0.0;
}}

enum {{ {upper}_WAITING, {upper}_BALANCING, {upper}_SETTLING, {upper}_SWINGING, {upper}_GAVE_UP }};

/* Returns the mode of the last step. While it waits, or has given up, u is the safe command. */
static inline int {name}_mode(const double memory[{upper}_MEMORY])
{{
    if (memory[0] > 0.5) return {upper}_BALANCING;
    if (memory[{swing.place("given_up")}] > 0.5) return {upper}_GAVE_UP;
    if (memory[1] <= 0.0) return {upper}_WAITING; /* The last readings were not usable. */
    if (memory[{swing.place("swinging")}] > 0.5) return {upper}_SWINGING;
    return memory[{swing.place("settling")}] > 0.5 ? {upper}_SETTLING : {upper}_WAITING;
}}"""


def pilot_functions(pilot: Pilot, name: str) -> list[str]:
    """Return the three functions of a balancer's law."""
    upper = name.upper()
    memory = elements("memory", sum(pilot.sizes))
    readings = elements("x", len(pilot.settings.numbers))
    xp = COperations(name)
    command, next_memory, _ = pilot.step(
        elements(f"{name}_K", 2), memory, readings, np.zeros(2), xp
    )
    xp.statements += assignments("u", command)
    xp.statements += assignments("next", next_memory)
    blind = COperations(name)
    blind.statements += assignments("u", np.zeros(2))

    start_and_drive = f"""\
#define {upper}_MEMORY {len(memory)}

/* Writes the first memory. Call it once, before the first step. It ignores x, and returns 1. */
static inline int {name}_start(double memory[{upper}_MEMORY], const double x[{upper}_READINGS])
{{
    (void)x;
    for (int k = 0; k < {upper}_MEMORY; ++k) memory[k] = 0.0;
    return 1;
}}

/* Drives at these speeds, in m/s and rad/s, until told otherwise. One that is not finite is 0. */
static inline void {name}_drive(double memory[{upper}_MEMORY], double speed, double turn_rate)
{{
    memory[{WANTED.start}] = {name}_is_finite(&speed) ? speed : 0.0;
    memory[{WANTED.start + 1}] = {name}_is_finite(&turn_rate) ? turn_rate : 0.0;
}}"""
    return [start_and_drive, _supervised_step(name, _step_signature(name), xp, blind)]


def _step_signature(name: str) -> str:
    """Return the comment and the signature of the step that users call."""
    upper = name.upper()
    return f"""\
/* Call it once a period with the raw readings x, and always send u. Returns 1 while it balances,
 * and otherwise 0. While it waits, or if a reading is not usable, u is the safe command. */
static inline int {name}_step(
    double memory[{upper}_MEMORY], const double x[{upper}_READINGS], double u[{upper}_INPUTS])"""


def _supervised_step(name: str, signature: str, xp: COperations, blind: COperations) -> str:
    """Return the step of a guard or a pilot: `xp` for usable readings, and otherwise `blind`."""
    upper = name.upper()
    nested = INDENT + "    "
    tables = "".join(
        f"static const double {label}[{len(table)}][{table.shape[1]}] = {{{INDENT}"
        + f",{INDENT}".join(map(c_numbers, table))
        + "};\n\n"
        for label, table in xp.tables.items()
    )

    return (
        tables
        + f"""\
{signature}
{{
    double next[{upper}_MEMORY];
    int finite = 1;
    for (int j = 0; j < {upper}_READINGS; ++j)
        finite = finite && {name}_is_finite(&x[j]) && fabs(x[j]) < {ABSURD!r};

    if (finite) {{
        {nested.join(xp.used_statements())}
        for (int k = 0; k < {upper}_MEMORY; ++k) finite = finite && {name}_is_finite(&next[k]);
    }}

    if (finite) {{
        memcpy(memory, next, sizeof next);
    }} else {{
        memory[0] = memory[1] = 0.0; /* It is not engaged, and its filters begin afresh. */
        {nested.join(blind.used_statements())}
    }}
    return memory[0] > 0.5;
}}"""
    )
