"""A gain as a C header. The law's statements come from its one text, through `c_code`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..errors import InputError, quote
from ..law import build_law
from ..law.compensator import Compensator
from ..law.guard import Guard
from ..law.pilot import WANTED, Pilot
from ..law.regulator import Regulator
from ..law.running import SETPOINT_RATE
from ..law.signals import ABSURD
from ..law.source import elements, text_of
from ..law.swing import FAILURES, Swing
from ..law.symbols import vector_of
from .c_code import COperations
from .gain import Gain

_INDENT = "\n    "


def c_header(gain: Gain, name: str = "dann") -> str:
    """Return a header for C99 or C++ that holds the gain and its law.

    `name` is the prefix of all that it defines. Static state feedback gives `NAME_control(x, u)`.
    A law with memory gives `NAME_start(memory, x)` and `NAME_step(memory, x, u)`.

    Raises:
        InputError: if `name` is not a C identifier.
    """
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise InputError(f"--name: {quote(name)} is not a C identifier.")
    summary = "u = clip(u0 - K (x - x0))" if not gain.law else f"its law has {', '.join(gain.law)}"

    parts = [
        f"/* A gain exported by dann_ros: {summary}. */\n"
        f"#ifndef {name.upper()}_GAIN_H\n"
        f"#define {name.upper()}_GAIN_H",
        "#include <float.h>\n#include <math.h>\n#include <stdint.h>\n#include <string.h>",
        _constants(gain, name),
        _helpers(name),
    ]
    if gain.wheel_settings is not None:
        parts += _pilot_functions(gain.pilot(), name)
    elif gain.guard_settings is not None:
        guard = gain.guard()
        supervisor = guard if gain.swing_settings is None else gain.swing()
        parts.append(_guarded_start_function(guard, supervisor, name))
        if isinstance(supervisor, Swing):
            parts.append(_swing_functions(supervisor, name))
        parts.append(_guarded_step_function(guard, supervisor, name))
    else:
        regulator = _on_named_arrays(gain, name)
        if regulator.law.memory:
            parts.append(_start_function(regulator, name))
        parts.append(_step_function(regulator, name))
    return "\n\n".join([*parts, "#endif\n"])


def _on_named_arrays(gain: Gain, name: str) -> Regulator:
    """Return the gain's regulator, with the header's arrays in place of its numbers."""
    numeric = gain.regulator()
    n = len(gain.states)
    m = len(gain.inputs)

    limits = elements(f"{name}_effort_limit", m)
    highest = vector_of(
        symbol if math.isfinite(limit) else math.inf
        for symbol, limit in zip(limits, gain.effort_limit, strict=True)
    )
    ports = replace(
        numeric.law.ports, u0=elements(f"{name}_u0", m), lowest=-highest, highest=highest
    )
    if gain.design is not None:  # Without a guard, its x0 is zero.
        law = Compensator(ports, gain.design)
        return replace(numeric, law=law, K=elements(f"{name}_K", m))
    return replace(
        numeric,
        law=build_law(ports, gain.law),
        K=elements(f"{name}_K", m),
        x0=elements(f"{name}_x0", n),
    )


def _constants(gain: Gain, name: str) -> str:
    """Return the definitions of the sizes, the names and the numbers."""
    upper = name.upper()
    n = f"{upper}_STATES"
    m = f"{upper}_INPUTS"
    rows = f",{_INDENT}".join(map(_numbers, gain.K))
    envelope = [gain.envelope.get(state, math.inf) for state in gain.states]
    readings = gain.readings if gain.wheel_settings is None else gain.wheel_settings.numbers
    wraps = ", ".join(str(int(flag)) for flag in gain.wrapped)
    return f"""\
#define {n} {len(gain.states)}
#define {upper}_READINGS {len(readings)}
#define {m} {len(gain.inputs)}
#define {upper}_COLUMNS {gain.K.shape[1]}
#define {upper}_PERIOD {gain.period!r} /* s */

static const char *const {name}_state_names[{n}] = {_strings(gain.states)};
static const char *const {name}_reading_names[{upper}_READINGS] = {_strings(readings)};
static const char *const {name}_input_names[{m}] = {_strings(gain.inputs)};
static const char *const {name}_column_names[{upper}_COLUMNS] = {_strings(gain.columns)};
static const double {name}_K[{m}][{upper}_COLUMNS] = {{
    {rows}}};
static const double {name}_x0[{n}] = {_numbers(gain.x0)};
static const double {name}_u0[{m}] = {_numbers(gain.u0)};

/* The code below leaves out the limits that are HUGE_VAL here, and wraps the states marked 1. */
static const double {name}_effort_limit[{m}] = {_numbers(gain.effort_limit)};
static const double {name}_envelope[{n}] = {_numbers(envelope)};
static const int {name}_wrap[{n}] = {{{wraps}}};"""


def _helpers(name: str) -> str:
    """Return the functions that `COperations` calls."""
    return f"""\
/* Tells by its bits whether a number is finite. Under -ffast-math, isfinite() is always true. */
static inline int {name}_is_finite(const double *number)
{{
#if DBL_MANT_DIG == 24 /* On some microcontrollers a double has 32 bits. */
    uint32_t bits, exponent = UINT32_C(0xff) << 23;
#else
    uint64_t bits, exponent = UINT64_C(0x7ff) << 52;
#endif
    const volatile unsigned char *source = (const volatile unsigned char *)number;
    unsigned char bytes[sizeof bits];
    for (size_t k = 0; k < sizeof bits; ++k) bytes[k] = source[k];
    memcpy(&bits, bytes, sizeof bits);
    return (bits & exponent) != exponent;
}}

static inline double {name}_wrap_angle(double angle)
{{
    const double turn = 6.283185307179586;
    return angle - turn * rint(angle / turn);
}}

static inline double {name}_dot(const double *row, const double *signals)
{{
    double sum = 0.0;
    for (int j = 0; j < {name.upper()}_COLUMNS; ++j) sum += row[j] * signals[j];
    return sum;
}}"""


def _start_function(regulator: Regulator, name: str) -> str:
    """Return the function that gives a law's first memory."""
    upper = name.upper()
    xp = COperations(name)
    memory = regulator.law.start(elements("x", len(regulator.x0)), xp)
    xp.statements += _assignments("memory", memory)
    return f"""\
#define {upper}_MEMORY {len(memory)}

/* Writes the memory with which control begins at the state x. Call it before the first step, and
 * again after any step that returned 0. Returns 0 if that memory is not finite. */
static inline int {name}_start(double memory[{upper}_MEMORY], const double x[{upper}_READINGS])
{{
    int finite = 1;
    (void)x;
    {_INDENT.join(xp.used_statements())}
    for (int k = 0; k < {upper}_MEMORY; ++k) finite = finite && {name}_is_finite(&memory[k]);
    return finite;
}}"""


def _step_function(regulator: Regulator, name: str) -> str:
    """Return the function that takes one step of the law."""
    upper = name.upper()
    law = regulator.law
    readings = elements("x", len(regulator.x0))
    xp = COperations(name)

    errors = regulator.error(readings, regulator.x0, xp)
    for index, bound in regulator.envelope.items():
        if math.isfinite(bound):
            is_outside = f"fabs({text_of(errors[index])}) > {name}_envelope[{index}]"
            xp.statements.append(f"if ({is_outside}) inside = 0;")

    memory = elements("memory", len(law.memory))
    command, memory = law.step(regulator.K, memory, readings, regulator.x0, xp)
    # Every new value is computed before any of the old memory is overwritten.
    memory = vector_of(xp.store(value, "next_memory") for value in memory)
    xp.statements += _assignments("u", command)
    xp.statements += _assignments("memory", memory)

    arguments = f"const double x[{upper}_READINGS], double u[{upper}_INPUTS]"
    if law.memory:
        signature = f"{name}_step(double memory[{upper}_MEMORY], {arguments})"
    else:
        signature = f"{name}_control({arguments})"
    return f"""\
/* Writes the efforts for the state x, which are always finite and within the limit. Returns 1 if
 * they may be used. Returns 0 if the state is not finite (u is then zero) or is outside the
 * envelope: send a safe command instead. */
static inline int {signature}
{{
    int finite = 1, inside = 1;
    for (int j = 0; j < {upper}_READINGS; ++j) finite = finite && {name}_is_finite(&x[j]);

    {_INDENT.join(xp.used_statements())}

    for (int i = 0; i < {upper}_INPUTS; ++i) finite = finite && {name}_is_finite(&u[i]);
    for (int i = 0; i < {upper}_INPUTS && !finite; ++i) u[i] = 0.0;
    return finite && inside;
}}"""


def _guarded_start_function(guard: Guard, supervisor: Guard | Swing, name: str) -> str:
    """Return the function that gives the first memory of a law under its guard."""
    upper = name.upper()
    xp = COperations(name)
    readings = guard.deviations(elements("x", len(guard.regulator.x0)))
    xp.statements += _assignments("memory", supervisor.first_memory(readings, xp))
    return f"""\
#define {upper}_MEMORY {len(supervisor.names)}

/* Writes the first memory, which holds each position drive where x has its joint. Returns 0 if that
 * reading is not usable: send nothing, and call it again. Once it has returned 1, only step. */
static inline int {name}_start(double memory[{upper}_MEMORY], const double x[{upper}_READINGS])
{{
    int finite = 1;
    (void)x;
    {_INDENT.join(xp.used_statements())}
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
    blind.statements += _assignments("u", supervisor.blind_command(memory, safe, blind))

    xp = COperations(name)
    command, next_memory = supervisor.step(
        elements(f"{name}_K", len(safe)),
        memory,
        elements("x", readings),
        np.zeros(readings),
        xp,
        safe=safe,
        rate=np.full(1, SETPOINT_RATE),
    )
    xp.statements += _assignments("u", command)
    xp.statements += _assignments("next", next_memory)
    return _supervised_step(name, xp, blind)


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


def _pilot_functions(pilot: Pilot, name: str) -> list[str]:
    """Return the three functions of a balancer's law."""
    upper = name.upper()
    memory = elements("memory", sum(pilot.sizes))
    readings = elements("x", len(pilot.settings.numbers))
    xp = COperations(name)
    command, next_memory, _ = pilot.step(
        elements(f"{name}_K", 2), memory, readings, np.zeros(2), xp
    )
    xp.statements += _assignments("u", command)
    xp.statements += _assignments("next", next_memory)
    blind = COperations(name)
    blind.statements += _assignments("u", np.zeros(2))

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
    return [start_and_drive, _supervised_step(name, xp, blind)]


def _supervised_step(name: str, xp: COperations, blind: COperations) -> str:
    """Return the step of a guard or a pilot: `xp` for usable readings, and otherwise `blind`."""
    upper = name.upper()
    nested = _INDENT + "    "
    tables = "".join(
        f"static const double {label}[{len(table)}][{table.shape[1]}] = {{{_INDENT}"
        + f",{_INDENT}".join(map(_numbers, table))
        + "};\n\n"
        for label, table in xp.tables.items()
    )

    return (
        tables
        + f"""\
/* Call it once a period with the raw readings x, and always send u. Returns 1 while it balances,
 * and otherwise 0. While it waits, or if a reading is not usable, u is the safe command. */
static inline int {name}_step(
    double memory[{upper}_MEMORY], const double x[{upper}_READINGS], double u[{upper}_INPUTS])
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


def _assignments(array: str, values: Iterable[object]) -> list[str]:
    """Return the statements that write the values into a C array."""
    return [f"{array}[{index}] = {text_of(value)};" for index, value in enumerate(values)]


def _numbers(numbers: Iterable[float]) -> str:
    """Return a C initializer of doubles."""
    return "{" + ", ".join(map(text_of, numbers)) + "}"


def _strings(names: Iterable[str]) -> str:
    """Return a C initializer of strings."""
    return "{" + ", ".join(map(_string, names)) + "}"


def _string(name: str) -> str:
    """Return a C string in which nothing can end the literal, open a comment or form a trigraph."""
    characters = []
    for byte in name.encode():
        is_harmless = re.fullmatch(rb"[\w ./-]", bytes([byte]))
        characters.append(chr(byte) if is_harmless else f"\\{byte:03o}")
    return f'"{"".join(characters)}"'
