"""A gain as a C header."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from ..errors import InputError, quote
from .gain import Gain


def _text(name: str) -> str:
    """A C string in which nothing can end the literal, open a comment or form a trigraph."""
    plain = "".join(
        chr(byte) if re.fullmatch(rb"[\w ./-]", bytes([byte])) else f"\\{byte:03o}"
        for byte in name.encode()
    )
    return f'"{plain}"'


def _numbers(numbers: Iterable[float]) -> str:
    return (
        "{"
        + ", ".join(
            repr(float(number)) if math.isfinite(number) else "HUGE_VAL" for number in numbers
        )
        + "}"
    )


def c_header(gain: Gain, name: str = "dann") -> str:
    """Return a header for C99 or C++ that holds the gain and its law. `name` is the prefix of all that it defines."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise InputError(f"--name: {quote(name)} is not a C identifier.")
    upper = name.upper()
    n, m = f"{upper}_STATES", f"{upper}_INPUTS"
    rows = ",\n    ".join(map(_numbers, gain.K))
    return f"""\
/* A gain exported by dann_ros: u = clip(u0 - K (x - x0)). */
#ifndef {upper}_GAIN_H
#define {upper}_GAIN_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#define {n} {len(gain.states)}
#define {m} {len(gain.inputs)}
#define {upper}_PERIOD {gain.period!r} /* s */

static const char *const {name}_state_names[{n}] = {{{", ".join(map(_text, gain.states))}}};
static const char *const {name}_input_names[{m}] = {{{", ".join(map(_text, gain.inputs))}}};
static const double {name}_K[{m}][{n}] = {{
    {rows}}};
static const double {name}_x0[{n}] = {_numbers(gain.x0)};
static const double {name}_u0[{m}] = {_numbers(gain.u0)};
static const double {name}_effort_limit[{m}] = {_numbers(gain.effort_limit)};
static const double {name}_envelope[{n}] = {_numbers(gain.envelope.get(state, math.inf) for state in gain.states)};
static const int {name}_wrap[{n}] = {{{", ".join(str(int(flag)) for flag in gain.wrapped)}}};

/* Tells by its bits whether a number is finite. Under -ffast-math, compilers take isfinite() to be always true. */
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

/* Writes the efforts for the state x, which are always finite and within the limit. Returns 1 if they may be used.
 * Returns 0 if the state is not finite (u is then zero) or is outside the envelope: send a safe command instead. */
static inline int {name}_control(const double x[{n}], double u[{m}])
{{
    const double turn = 6.283185307179586;
    double error[{n}];
    int finite = 1, inside = 1;
    for (int j = 0; j < {n}; ++j) {{
        if (!{name}_is_finite(&x[j])) finite = 0;
        error[j] = finite ? x[j] - {name}_x0[j] : 0.0;
        if ({name}_wrap[j]) error[j] -= turn * rint(error[j] / turn);
        if ({name}_is_finite(&{name}_envelope[j]) && fabs(error[j]) > {name}_envelope[j]) inside = 0;
    }}
    for (int i = 0; i < {m}; ++i) {{
        u[i] = {name}_u0[i];
        for (int j = 0; j < {n}; ++j) u[i] -= {name}_K[i][j] * error[j];
        if (!{name}_is_finite(&u[i])) finite = 0;
    }}
    for (int i = 0; i < {m}; ++i) {{
        const double *limit = &{name}_effort_limit[i];
        if (!finite) u[i] = 0.0;
        else if ({name}_is_finite(limit)) u[i] = fmin(fmax(u[i], -*limit), *limit);
    }}
    return finite && inside;
}}

#endif
"""
