"""The reactions for Numba, written by hand and inlined into its loops.

Numba freezes what a function closes over, so the parameters become constants of the compiled code.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable

import numba

from bench.problems import Problem

inlined = numba.njit(fastmath=True, error_model="numpy", forceinline=True)

Pair = tuple[float, float]
Forms = dict[str, Callable]  # ways to write one reaction, of which the fastest is to be used


def numbers(problem: Problem, names: str) -> tuple[float, ...]:
    return operator.itemgetter(*names.split())(problem.params)


def _none(problem: Problem) -> Forms:
    return {"": lambda u, v: (0.0, 0.0)}


def _leslie_gower(problem: Problem) -> Forms:
    m, b, c, k1, k2, s = numbers(problem, "m b c k1 k2 s")

    def plain(u: float, v: float) -> Pair:
        return u * (1 - u - m / (u + b) - c * v / (u + k1)), s * v * (1 - v / (u + k2))

    def merged(u: float, v: float) -> Pair:
        d, e, f = u + b, u + k1, u + k2
        inverse = 1 / (d * e * f)
        return u * (1 - u - (m * e + c * v * d) * f * inverse), s * v * (1 - v * d * e * inverse)

    return {"": plain, "one division": merged}


def _gray_scott(problem: Problem) -> Forms:
    f, k = numbers(problem, "f k")
    return {"": lambda u, v: (f * (1 - u) - u * v * v, u * v * v - (f + k) * v)}


def _ivlev(problem: Problem) -> Forms:
    r, a, d, delta = numbers(problem, "r a d delta")

    def react(u: float, v: float) -> Pair:
        intake = 1 - math.exp(-a * u)
        return r * u * (1 - u) - intake * v, v * (intake - d - delta * v)

    return {"": react}


def _power(problem: Problem) -> Forms:
    a, b, alpha, k, beta, h, d = numbers(problem, "a b alpha k beta h d")

    def react(u: float, v: float) -> Pair:
        eaten = alpha * u * v / (1 + h * u**beta)
        return u * (a - b * u) - eaten, k * eaten - d * v

    return {"": react}


def _allee(problem: Problem) -> Forms:
    omega, beta, sigma, delta = numbers(problem, "omega beta sigma delta")

    def react(u: float, v: float) -> Pair:
        return omega * u * (1 - u) * (u - beta) / (sigma + u) - u * v, (u - delta) * v

    return {"": react}


def _habitat(problem: Problem) -> Forms:
    a, b, e, d = numbers(problem, "a b e d")

    def react(u: float, v: float, r: float, g: float) -> Pair:
        eaten = u * v / (u + b)
        return u * (r - g * u) - a * eaten, e * eaten - d * v

    return {"": react}


def _food_web(problem: Problem) -> Forms:
    r0, r1, r2, r3, r4 = numbers(problem, "r0 r1 r2 r3 r4")
    c0, c1, c2, c3, c4 = numbers(problem, "c0 c1 c2 c3 c4")
    h1, h2, h3, h4, e1, e2, e3, e4 = numbers(problem, "h1 h2 h3 h4 e1 e2 e3 e4")
    a10, a20, a21, a31, a32, a42, a43 = numbers(problem, "a1_0 a2_0 a2_1 a3_1 a3_2 a4_2 a4_3")

    def react(n0: float, n1: float, n2: float, n3: float, n4: float) -> tuple[float, ...]:
        # The part of each predator that is searching: one division serves all of its links.
        s1, s2 = n1 / (1 + h1 * n0), n2 / (1 + h2 * (n0 + n1))
        s3, s4 = n3 / (1 + h3 * (n1 + n2)), n4 / (1 + h4 * (n2 + n3))
        return (
            n0 * (r0 - c0 * n0 - a10 * s1 - a20 * s2),
            n1 * (r1 - c1 * n1 - a21 * s2 - a31 * s3) + e1 * s1 * a10 * n0,
            n2 * (r2 - c2 * n2 - a32 * s3 - a42 * s4) + e2 * s2 * (a20 * n0 + a21 * n1),
            n3 * (r3 - c3 * n3 - a43 * s4) + e3 * s3 * (a31 * n1 + a32 * n2),
            n4 * (r4 - c4 * n4) + e4 * s4 * (a42 * n2 + a43 * n3),
        )

    return {"": react}


def forms(problem: Problem) -> Forms:
    write = {
        "none": _none,
        "leslie-gower": _leslie_gower,
        "gray-scott": _gray_scott,
        "ivlev": _ivlev,
        "power": _power,
        "allee": _allee,
        "habitat": _habitat,
        "food-web": _food_web,
    }[problem.kinetics]
    return {name: inlined(react) for name, react in write(problem).items()}
