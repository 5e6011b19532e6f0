"""A gain as a C header. Its step is the supervisor's one text, and `c_wishes` adds the rest."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Mapping

import numpy as np

from ..errors import InputError, quote
from ..law.signals import ABSURD
from ..law.source import elements
from ..supervisor.reasons import Mode, Reason
from ..supervisor.supervisor import Supervisor
from .c_code import COperations, c_numbers, c_rows, c_strings
from .c_wishes import wish_functions
from .gain import Gain
from .supervision import supervisor_of


def c_header(gain: Gain, name: str = "dann") -> str:
    """Return a header for C99 or C++ that holds the gain under its supervisor.

    `name` is the prefix of all that it defines, such as `NAME_start` and `NAME_step`.

    Raises:
        InputError: if `name` is not a C identifier.
    """
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise InputError(f"--name: {quote(name)} is not a C identifier.")
    summary = "u = clip(u0 - K (x - x0))" if not gain.law else f"its law has {', '.join(gain.law)}"
    supervisor = supervisor_of(gain)
    parts = [
        f"/* A gain exported by dann_ros: {summary}. */\n"
        f"#ifndef {name.upper()}_GAIN_H\n"
        f"#define {name.upper()}_GAIN_H",
        "#include <float.h>\n#include <math.h>\n#include <stdint.h>\n#include <string.h>",
        _constants(gain, name),
        _names(supervisor, name),
        _helpers(name),
        _start_and_step(supervisor, name),
        *([] if gain.law else [_control(gain, name)]),
        *wish_functions(supervisor, name, has_control=not gain.law),
    ]
    return "\n\n".join([*parts, "#endif\n"])


def _constants(gain: Gain, name: str) -> str:
    """Return the definitions of the sizes, the names and the numbers."""
    upper = name.upper()
    n = f"{upper}_STATES"
    m = f"{upper}_INPUTS"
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
static const double {name}_K[{m}][{upper}_COLUMNS] = {c_rows(gain.K)};

/* These are for your program to read. To change one, edit the gain's file and export it again. */
static const double {name}_x0[{n}] = {c_numbers(gain.x0)};
static const double {name}_u0[{m}] = {c_numbers(gain.u0)};
static const double {name}_effort_limit[{m}] = {c_numbers(gain.effort_limit)};
static const double {name}_envelope[{n}] = {c_numbers(envelope)};
static const int {name}_wrap[{n}] = {{{wraps}}};"""


def _names(supervisor: Supervisor, name: str) -> str:
    """Return the modes, the reasons, and where each part of the memory and the wish begins."""
    upper = name.upper()
    size = len(supervisor.layout)

    def enum(comment: str, prefix: str, members: Mapping[str, int]) -> str:
        """Return one enumeration."""
        listed = " ".join(
            f"{upper}_{prefix}{key.upper()}={value:d}," for key, value in members.items()
        )
        lines = textwrap.fill(
            listed.rstrip(","), 90, initial_indent="    ", subsequent_indent="    "
        )
        return f"/* {comment} */\nenum {{\n{lines.replace('=', ' = ')}\n}};"

    parts = {key: place.start for key, place in supervisor.layout.places.items()}
    wishes = {key: size + place.start for key, place in supervisor.wish_layout.places.items()}
    return "\n\n".join(
        [
            f"#define {upper}_MEMORY {size + len(supervisor.wish_layout)}",
            enum(f"What {name}_mode returns.", "", Mode.__members__),
            enum(f"What {name}_reason returns.", "REASON_", Reason.__members__),
            enum("The index at which each part of the memory begins.", "AT_", parts),
            enum("The same for what is asked of the law.", "WISH_", wishes),
        ]
    )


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

static inline int {name}_is_usable(double number)
{{
    return {name}_is_finite(&number) && fabs(number) < {ABSURD!r};
}}

static inline double {name}_wrap_angle(double angle)
{{
    const double turn = 6.283185307179586;
    return angle - turn * rint(angle / turn);
}}"""


def _start_and_step(supervisor: Supervisor, name: str) -> str:
    """Return the functions that run the supervisor, with any table that they read."""
    upper = name.upper()
    xp = COperations(name)
    raw = elements("x", sum(map(len, supervisor.robot.inputs.values())))
    size = len(supervisor.layout)
    numbers = elements("memory", size + len(supervisor.wish_layout))
    wish = supervisor.wish_layout.unpack(numbers[size:])
    wish.elapsed = np.full(1, supervisor.period)

    command, memory = supervisor.step(supervisor.layout.unpack(numbers), raw, wish, xp)
    step = xp.body({"u": command, "memory": supervisor.layout.pack(memory)})
    first = supervisor.start(raw, xp)
    first_numbers = supervisor.layout.pack(first)
    start = xp.body({"memory": np.where(first_numbers == 0, numbers[:size], first_numbers)})
    servos = np.flatnonzero(supervisor.robot.safe.are_servos)
    is_ready = " && ".join(f"memory[{upper}_AT_IS_HELD + {i}] > 0.5" for i in servos) or "1"

    tables = "".join(
        f"static const double {label}[{len(table)}][{table.shape[1]}] = {c_rows(table)};\n\n"
        for label, table in xp.tables.items()
    )
    tellers = "\n".join(
        f"static inline int {name}_{part}(const double *memory) "
        f"{{ return (int)memory[{upper}_AT_{part.upper()}]; }}"
        for part in ("mode", "reason", "cut_out")
    )
    return f"""\
{tables}\
/* Writes the first memory, which holds each position drive where x has its joint. Returns 0 if that
 * reading is not usable: send nothing, and call it again. Once it has returned 1, only step. */
static inline int {name}_start(double memory[{upper}_MEMORY], const double x[{upper}_READINGS])
{{
    (void)x;
    for (int k = 0; k < {upper}_MEMORY; ++k) memory[k] = 0.0;
    {start}
    return {is_ready};
}}

/* Call it once a period with the raw readings x, and always send u. Give NAN for a reading that has
 * not come. Returns 1 while it balances. While it waits, u is the safe command. */
static inline int {name}_step(
    double memory[{upper}_MEMORY], const double x[{upper}_READINGS], double u[{upper}_INPUTS])
{{
    {step}
    return memory[{upper}_AT_ENGAGED] > 0.5;
}}

/* These tell of the last step: its mode, why it did not balance, and why balancing last ended. */
{tellers}"""


def _control(gain: Gain, name: str) -> str:
    """Return the two functions of a static gain that take no memory."""
    upper = name.upper()
    xp = COperations(name)
    state = elements("x", len(gain.states))
    error = xp.wrap(state - gain.x0, gain.wrapped)
    efforts = xp.saturate(gain.u0 - xp.feedback(gain.K, error), gain.effort_limit)
    is_finite = 1 - xp.any(1 - xp.are_usable(xp.join([state, efforts])))
    envelope = np.array([gain.envelope.get(each, math.inf) for each in gain.states])
    is_inside = is_finite * (1 - xp.any(xp.exceeds(error, envelope)))
    body = xp.body({"u": xp.where(is_finite, efforts, 0.0), "inside": is_inside})

    is_robot = all(signal.joint for signal in gain.state_signals)
    call = f"{name}_step({name}_own_memory(), x, u)" if is_robot else f"{name}_formula(x, u)"
    summary = f"{name}_step on that memory" if is_robot else "The formula, since this is no robot"
    return f"""\
/* The bare u = clip(u0 - K (x - x0)), with nothing to guard a robot. Returns 0 if the state is
 * outside the envelope, or is not finite; u is then zero. */
static inline int {name}_formula(const double x[{upper}_READINGS], double u[{upper}_INPUTS])
{{
    double inside[1];
    {body}
    return inside[0] > 0.5;
}}

/* The memory of a program that keeps none. There is one to a source file, for one robot. */
static inline double *{name}_own_memory(void)
{{
    static double memory[{upper}_MEMORY];
    return memory;
}}

/* {summary}. Returns 1 if u balances. */
static inline int {name}_control(const double x[{upper}_READINGS], double u[{upper}_INPUTS])
{{
    return {call};
}}"""
