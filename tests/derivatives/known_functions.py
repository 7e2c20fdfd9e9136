"""Random smooth functions whose derivatives at the origin are known."""

import numpy as np

PROFILES = [  # g, g'(0), g''(0)
    (np.exp, 1.0, 1.0),
    (np.sin, 1.0, 0.0),
    (lambda t: np.cos(t + 1), -np.sin(1), -np.cos(1)),
    (lambda t: 1 / (2 + t), -0.25, 0.25),
    (lambda t: np.tanh(t), 1.0, 0.0),
]


class Ridges:
    """A sum of three profiles along random directions, with noise and a record of its runs."""

    def __init__(self, seed, d, noise=0.0):
        self.rng, self.noise, self.runs = np.random.default_rng(seed), noise, []
        self.directions = self.rng.normal(size=(3, d)) / np.sqrt(d)
        self.profiles, first, second = zip(
            *(PROFILES[k] for k in self.rng.integers(len(PROFILES), size=3)), strict=True
        )
        self.gradient = np.array(first) @ self.directions
        self.hessian = self.directions.T * second @ self.directions

    def __call__(self, x):
        self.runs.append(np.array(x))
        parts = (g(t) for g, t in zip(self.profiles, self.directions @ x, strict=True))
        return sum(parts) + self.noise * self.rng.normal()

    def scores(self, found):
        """Return the errors of the gradient and of the Hessian, in standard errors."""
        return (
            np.abs(found.gradient[0] - self.gradient) / found.gradient_error[0],
            (np.abs(found.hessian[0] - self.hessian) / found.hessian_error[0]).ravel(),
        )
