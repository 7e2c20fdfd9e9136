"""Standard constrained test problems, each as f or (f, g) or (f, g, h) with g <= 0 feasible.

They carry their usual names, but were written down from memory and not checked against the papers.
"""

from math import log, pi, sqrt


def three_bar_truss(x):
    a, b = x
    stiffness = sqrt(2) * a * a + 2 * a * b
    stresses = [(sqrt(2) * a + b) / stiffness, b / stiffness, 1 / (sqrt(2) * b + a)]
    return 100 * (2 * sqrt(2) * a + b), [2 * stress - 2 for stress in stresses]


def g06(x):
    a, b = x
    return (a - 10) ** 3 + (b - 20) ** 3, [
        100 - (a - 5) ** 2 - (b - 5) ** 2,
        (a - 6) ** 2 + (b - 5) ** 2 - 82.81,
    ]


def rosenbrock_in_disc(x):
    a, b = x
    return 100 * (b - a * a) ** 2 + (1 - a) ** 2, [a * a + b * b - 1.5]


def spring(x):
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    return (turns + 2) * coil * wire**2, [
        1 - coil**3 * turns / (71785 * wire**4),
        shear - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (coil + wire) / 1.5 - 1,
    ]


def welded_beam(x):
    weld, length, height, width = x
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    direct = load / (sqrt(2) * weld * length)
    radius = sqrt(length**2 + (weld + height) ** 2) / 2
    inertia = 2 * sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    torsion = load * (span + length / 2) * radius / inertia
    shear = sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    buckling *= 1 - height / (2 * span) * sqrt(young / (4 * rigidity))
    return 1.10471 * weld**2 * length + 0.04811 * height * width * (span + length), [
        shear / 13600 - 1,
        6 * load * span / (width * height**2) / 30000 - 1,
        weld - width,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        1 - buckling / load,
    ]


def pressure_vessel(x):
    shell, head, radius, length = x
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += shell**2 * (3.1661 * length + 19.84 * radius)
    volume = pi * radius**2 * (length + 4 * radius / 3)
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1296000]


def hs71(x):
    a, b, c, d = x
    return a * d * (a + b + c) + c, [25 - a * b * c * d], [a * a + b * b + c * c + d * d - 40]


def cantilever(x):
    deflection = sum(k / side**3 for k, side in zip((61, 37, 19, 7, 1), x, strict=True))
    return 0.0624 * sum(x), [deflection - 1]


def himmelblau(x):
    a, b, c, d, e = x
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c * c
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    cost = 5.3578547 * c * c + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return cost, [-u, u - 92, 90 - v, v - 110, 20 - w, w - 25]


def speed_reducer(x):
    face, module, teeth, span1, span2, shaft1, shaft2 = x
    pitch = module * teeth
    weight = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight += 7.4777 * (shaft1**3 + shaft2**3) - 1.508 * face * (shaft1**2 + shaft2**2)
    weight += 0.7854 * (span1 * shaft1**2 + span2 * shaft2**2)
    ratios = [
        27 / (face * module * pitch),
        397.5 / (face * pitch**2),
        1.93 * span1**3 / (pitch * shaft1**4),
        1.93 * span2**3 / (pitch * shaft2**4),
        sqrt((745 * span1 / pitch) ** 2 + 16.9e6) / (110 * shaft1**3),
        sqrt((745 * span2 / pitch) ** 2 + 157.5e6) / (85 * shaft2**3),
        pitch / 40,
        5 * module / face,
        face / (12 * module),
        (1.5 * shaft1 + 1.9) / span1,
        (1.1 * shaft2 + 1.9) / span2,
    ]
    return weight, [ratio - 1 for ratio in ratios]


def g09(x):
    a, b, c, d, e, p, q = x
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return cost + 7 * p * p + q**4 - 4 * p * q - 10 * p - 8 * q, [
        2 * a * a + 3 * b**4 + c + 4 * d * d + 5 * e - 127,
        7 * a + 3 * b + 10 * c * c + d - e - 282,
        23 * a + b * b + 6 * p * p - 8 * q - 196,
        4 * a * a + b * b - 3 * a * b + 2 * c * c + 5 * p - 11 * q,
    ]


def heat_exchangers(x):
    area1, area2, area3, t1, t2, hot1, hot2, hot3 = x
    return area1 + area2 + area3, [
        0.0025 * (t1 + hot1) - 1,
        0.0025 * (t2 + hot2 - t1) - 1,
        0.01 * (hot3 - t2) - 1,
        (833.33252 * t1 + 100 * area1 - area1 * hot1 - 83333.333) / 1e5,
        (1250 * (t2 - t1) + area2 * (t1 - hot2)) / 1e5,
        (1250000 - 2500 * t2 + area3 * (t2 - hot3)) / 1e5,
    ]


def g07(x):
    a, b, c, d, e, p, q, r, s, t = x
    cost = a * a + b * b + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2
    cost += 2 * (p - 1) ** 2 + 5 * q * q + 7 * (r - 11) ** 2 + 2 * (s - 10) ** 2 + (t - 7) ** 2
    return cost + 45, [
        4 * a + 5 * b - 3 * q + 9 * r - 105,
        10 * a - 8 * b - 17 * q + 2 * r,
        -8 * a + 2 * b + 5 * s - 2 * t - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c * c - 7 * d - 120,
        5 * a * a + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a * a + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * p,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e * e - p - 30,
        -3 * a + 6 * b + 12 * (s - 8) ** 2 - 7 * t,
    ]


def tubular_column(x):
    diameter, wall = x
    buckling = 8 * 2500 * 250**2 / (pi**3 * 0.85e6)
    return 9.82 * diameter * wall + 2 * diameter, [
        2500 / (pi * 500 * diameter * wall) - 1,
        buckling / (diameter * wall * (diameter**2 + wall**2)) - 1,
    ]


def gas_pipeline(x):
    spacing, ratio, diameter, flow = x
    cost = 8.61e5 * sqrt(spacing / flow) * ratio / diameter ** (2 / 3) + 3.69e4 * diameter
    return cost + (7.72e8 * ratio**0.219 - 765.43e6) / spacing, [(flow + 1) / ratio**2 - 1]


def chemical_equilibrium(x):
    a, b, c, d, e, p, q, r, s, t = x
    energies = [-6.089, -17.164, -34.054, -5.914, -24.721]
    energies += [-14.986, -24.1, -10.708, -26.662, -22.179]
    gibbs = sum(n * (energy + log(n / sum(x))) for n, energy in zip(x, energies, strict=True))
    balances = [a + 2 * b + 2 * c + p + t - 2, d + 2 * e + p + q - 1, c + q + r + 2 * s + t - 1]
    return gibbs, [], balances


def two_reactors(x):
    a, b, c, d, e, p, q, r = x
    return 0.4 * ((a / q) ** 0.67 + (b / r) ** 0.67) + 10 - a - b, [
        0.0588 * e * q + 0.1 * a - 1,
        0.0588 * p * r + 0.1 * (a + b) - 1,
        4 * c / e + 2 / (c**0.71 * e) + 0.0588 * q / c**1.3 - 1,
        4 * d / p + 2 / (d**0.71 * p) + 0.0588 * r / d**1.3 - 1,
    ]
