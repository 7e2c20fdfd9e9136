"""A small Metacontrol project of an invented plant, in the current and the older layout."""

import numpy as np

from socsurrogate import doe

SET = {"u": "Manipulated (MV)", "v": "Manipulated (MV)", "d": "Disturbance (d)"}
READ = {"y1": "Candidate (CV)", "y2": "Candidate (CV)", "vout": "Candidate (CV)", "q": "Auxiliary"}
FORMULAS = {
    "j": ("q^2", "Objective function (J)"),
    "ratio": ("y1/y2", "Candidate (CV)"),
    "c1": ("y1 - 50", "Constraint function"),
}


def runs(points):
    rows = []
    for case, (u, v, d) in enumerate(np.asarray(points).tolist(), start=1):
        y1, y2, q = 20 * u, 10 * u - 5 * d + 30, np.hypot(u - d, v).item()
        outputs = {"y1": y1, "y2": y2, "vout": v, "q": q, "j": q**2, "ratio": y1 / y2}
        rows.append(
            {"case": case, "status": "ok", "u": u, "v": v, "d": d, **outputs, "c1": y1 - 50}
        )
    rows[0] |= {"status": "error"} | dict.fromkeys(READ, np.finfo(float).eps.item())
    return rows


def project(older=False):
    def table(rows):
        if older:
            return rows
        return {key: {str(i): row[key] for i, row in enumerate(rows)} for key in rows[0]}

    def samples(rows):
        return {key: [row[key] for row in rows] for key in rows[0]} if older else table(rows)

    def variables(types):
        return table([{"Path": f"\\Data\\{a}", "Alias": a, "Type": t} for a, t in types.items()])

    def ticks(aliases, ticked):
        return table([{"Alias": alias, "Checked": alias in ticked} for alias in aliases])

    formula, nominal = ("Expr", "nom") if older else ("Expression", "nominal")
    ranges = [
        {"name": name, "lb": 0.9, nominal: 1.0, "ub": 1.1} for name in "d" + "u" * (not older)
    ]
    near = np.insert(doe.latin_hypercube([(0.9, 1.1)] * 2, 20, rng=0), 1, 2.0, axis=1)
    reduced = {
        "mtc_reduced_d_bounds": table(ranges),
        "mtc_reduced_sampled_data": samples(runs(near)),
    }
    if older:
        reduced["mtc_constraint_activity"] = {
            "u": {"Active": False, "Value": 1.0, "Pairing": None},
            "v": {"Active": False, "Value": 2.0, "Pairing": None},
            "vout": {"Active": True, "Value": None, "Pairing": "v"},
        }
    else:
        reduced["mtc_reduced_space_dof"] = ticks("uv", "u")
        reduced["mtc_reduced_active_candidates"] = ticks(["y1", "y2", "vout", "ratio"], [])
    return {
        "simulation_info": {
            "sim_filename": "plant.bkp",
            "mtc_input_table": variables(SET),
            "mtc_output_table": variables(READ),
            "mtc_expr_table": table(
                [{"Alias": a, formula: text, "Type": t} for a, (text, t) in FORMULAS.items()]
            ),
        },
        "doe_info": {
            "mtc_mv_bounds": table(
                [{"name": "u", "lb": 0, "ub": 3}, {"name": "v", "lb": 2, "ub": 4}]
            ),
            "mtc_sampled_data": samples(runs(doe.grid([(0, 3), (2, 4), (0, 2)], [2, 2, 1]))),
        },
        "reduced_space_info": reduced,
        "soc_info": {
            "mtc_disturbance_magnitude": {"Value": {"d": 1.0 if older else None}},
            "mtc_measurement_magnitude": {"Value": {"y1": 1.0, "y2": None, "ratio": None}},
        },
    }
