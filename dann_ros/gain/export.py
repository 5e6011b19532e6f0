"""A gain as a C header. The law's statements come from its one text, through `c_code`."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from ..errors import InputError, quote
from ..law import build_law
from ..law.compensator import Compensator
from ..law.regulator import Regulator
from ..law.source import elements, text_of
from ..law.symbols import vector_of
from .c_code import INDENT, COperations, assignments, c_numbers, c_strings
from .c_setpoints import setpoint_functions
from .c_supervised import guard_functions, pilot_functions
from .gain import Gain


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
        parts += pilot_functions(gain.pilot(), name)
    elif gain.guard_settings is not None:
        guard = gain.guard()
        supervisor = guard if gain.swing_settings is None else gain.swing()
        parts += guard_functions(guard, supervisor, name)
    else:
        regulator = _on_named_arrays(gain, name)
        if regulator.law.memory:
            parts.append(_start_function(regulator, name))
        parts.append(_step_function(regulator, name))
    if gain.wheel_settings is None:
        parts += setpoint_functions(gain, name)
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
    rows = f",{INDENT}".join(map(c_numbers, gain.K))
    envelope = [gain.envelope.get(state, math.inf) for state in gain.states]
    readings = gain.readings if gain.wheel_settings is None else gain.wheel_settings.numbers
    wraps = ", ".join(str(int(flag)) for flag in gain.wrapped)
    return f"""\
#define {n} {len(gain.states)}
#define {upper}_READINGS {len(readings)}
#define {m} {len(gain.inputs)}
#define {upper}_COLUMNS {gain.K.shape[1]}
#define {upper}_PERIOD {gain.period!r} /* s */

static const char *const {name}_state_names[{n}] = {c_strings(gain.states)};
static const char *const {name}_reading_names[{upper}_READINGS] = {c_strings(readings)};
static const char *const {name}_input_names[{m}] = {c_strings(gain.inputs)};
static const char *const {name}_column_names[{upper}_COLUMNS] = {c_strings(gain.columns)};
static const double {name}_K[{m}][{upper}_COLUMNS] = {{
    {rows}}};
static const double {name}_x0[{n}] = {c_numbers(gain.x0)};
static const double {name}_u0[{m}] = {c_numbers(gain.u0)};

/* The code below leaves out the limits that are HUGE_VAL here, and wraps the states marked 1. */
static const double {name}_effort_limit[{m}] = {c_numbers(gain.effort_limit)};
static const double {name}_envelope[{n}] = {c_numbers(envelope)};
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
    xp.statements += assignments("memory", memory)
    return f"""\
#define {upper}_MEMORY {len(memory)}

/* Writes the memory with which control begins at the state x. Call it before the first step, and
 * again after any step that returned 0. Returns 0 if that memory is not finite. */
static inline int {name}_start(double memory[{upper}_MEMORY], const double x[{upper}_READINGS])
{{
    int finite = 1;
    (void)x;
    {INDENT.join(xp.used_statements())}
    for (int k = 0; k < {upper}_MEMORY; ++k) finite = finite && {name}_is_finite(&memory[k]);
    return finite;
}}"""


def _step_function(regulator: Regulator, name: str) -> str:
    """Return the function that takes one step of the law."""
    upper = name.upper()
    law = regulator.law
    readings = elements("x", len(regulator.x0))
    xp = COperations(name)

    target = regulator.x0 + elements("offset", len(readings))
    errors = regulator.error(readings, target, xp)
    for index, bound in regulator.envelope.items():
        if math.isfinite(bound):
            is_outside = f"fabs({text_of(errors[index])}) > {name}_envelope[{index}]"
            xp.statements.append(f"if ({is_outside}) inside = 0;")

    memory = elements("memory", len(law.memory))
    reference = target + elements("lead", len(readings))
    command, memory = law.step(regulator.K, memory, readings, reference, xp)
    # Every new value is computed before any of the old memory is overwritten.
    memory = vector_of(xp.store(value, "next_memory") for value in memory)
    xp.statements += assignments("u", command)
    xp.statements += assignments("memory", memory)

    arguments = f"const double x[{upper}_READINGS], double u[{upper}_INPUTS]"
    function, passed_on = f"{name}_control", "x, u"
    if law.memory:
        arguments = f"double memory[{upper}_MEMORY], {arguments}"
        function, passed_on = f"{name}_step", "memory, x, u"
    return f"""\
/* Steers to x0 + offset + lead. Call {function} or {function}_to in its place. */
static inline int {function}_at(
    const double offset[{upper}_READINGS], const double lead[{upper}_READINGS],
    {arguments})
{{
    int finite = 1, inside = 1;
    for (int j = 0; j < {upper}_READINGS; ++j) finite = finite && {name}_is_finite(&x[j]);

    {INDENT.join(xp.used_statements())}

    for (int i = 0; i < {upper}_INPUTS; ++i) finite = finite && {name}_is_finite(&u[i]);
    for (int i = 0; i < {upper}_INPUTS && !finite; ++i) u[i] = 0.0;
    return finite && inside;
}}

/* Writes the efforts for the state x, which are always finite and within the limit. Returns 1 if
 * they may be used. Returns 0 if the state is not finite (u is then zero) or is outside the
 * envelope: send a safe command instead. */
static inline int {function}({arguments})
{{
    const double zero[{upper}_READINGS] = {{0.0}};
    return {function}_at(zero, zero, {passed_on});
}}"""
