"""The models of the stored journals, which know their code: add to it, but change nothing."""

from socsurrogate.simulators import Run


def toy(v):
    u, w, d = v["u"], v["w"], v["d"]
    if u > 4.5:
        raise ValueError("no convergence")
    cost = 10 + (u - d) ** 2 + 0.1 * (u - d) ** 3 + (w - 1) ** 2
    return {"y1": 20 * u, "y2": 10 * u - 5 * d, "T °C": u + w + 0.2 * d * d, "J": cost}


def with_state(gain=2):
    count, seen, box = 0, [], {"calls": 0, "offset": 1}

    def model(v):
        nonlocal count
        count += 1
        box["calls"] += 1
        seen.append(v)
        return {"y": gain * v["u"] + box["offset"]}

    return model


class Flowsheet:
    def __init__(self, gain=2):
        self.gain, self.opened = gain, 0

    def open(self):
        self.opened += 1

    def run(self, v):
        self.last = dict(v)
        if v["u"] > 4.5:
            return Run(v, {}, "failed", "Column dried up.")
        return Run(v, {"y": self.gain * v["u"]}, "warning" if v["u"] < 0 else "converged", "é")

    def close(self):
        self.last = None
