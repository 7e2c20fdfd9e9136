"""Standard test functions of computer experiments, each on the unit cube."""

import numpy as np


def _columns(U, *ranges):
    low, high = np.array(ranges).T
    return (low + U * (high - low)).T


def borehole(U):
    rw, r, Tu, Hu, Tl, Hl, L, Kw = _columns(
        U, (0.05, 0.15), (100, 50000), (63070, 115600), (990, 1110), (63.1, 116), (700, 820),
        (1120, 1680), (9855, 12045),
    )  # fmt: skip
    log_ratio = np.log(r / rw)
    resistance = 1 + 2 * L * Tu / (log_ratio * rw**2 * Kw) + Tu / Tl
    return 2 * np.pi * Tu * (Hu - Hl) / (log_ratio * resistance)


def otl_circuit(U):
    Rb1, Rb2, Rf, Rc1, Rc2, beta = _columns(
        U, (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)
    )
    gain, base = beta * (Rc2 + 9), 12 * Rb2 / (Rb1 + Rb2)
    return ((base + 0.74) * gain + 11.35 * Rf + 0.74 * Rf * gain / Rc1) / (gain + Rf)


def piston(U):
    M, S, V0, k, P0, Ta, T0 = _columns(
        U, (30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 1.1e5), (290, 296),
        (340, 360),
    )  # fmt: skip
    force, gas = P0 * S + 19.62 * M - k * V0 / S, P0 * V0 * Ta / T0
    volume = S / (2 * k) * (np.sqrt(force**2 + 4 * k * gas) - force)
    return 2 * np.pi * np.sqrt(M / (k + S**2 * gas / volume**2))


def friedman(U):
    a, b, c, d, e = U.T
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def ishigami(U):
    a, b, c = (np.pi * (2 * U - 1)).T
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def branin(U):
    a, b = _columns(U, (-5, 10), (0, 15))
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


FUNCTIONS = {borehole: 8, piston: 7, otl_circuit: 6, friedman: 5, ishigami: 3, branin: 2}
