"""The nullspace H and the M of any H, for stacks of subsets or of draws."""

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._linalg import RANK_TOLERANCE, Mask, inverse_factor, largest, scaled_rank

# H F counts as zero when it is this small beside the terms that cancel in it.
_REJECTED = 1e-8


def errors_of(
    H: FloatArray, rows: FloatArray, target: FloatArray, noise: FloatArray, noisy: Mask
) -> tuple[FloatArray, Mask]:
    """Return M for each H of a stack, and whether its H Gy is regular.

    `rows`, `target` and `noise` are those of an `Estimation`, for the chosen sensors.
    """
    nu = H.shape[1]
    nd = rows.shape[2] - nu
    weighted = H * noise[:, None, :]
    response = weighted @ rows
    gain, terms = response[..., nd:], np.abs(weighted) @ np.abs(rows[..., nd:])
    regular = scaled_rank(np.where(np.abs(gain) > 1e-14 * terms, gain, 0.0)) == nu
    gain = np.where(regular[:, None, None], gain, np.eye(nu))
    causes = np.concatenate([response[..., :nd], weighted * noisy[..., None, :]], axis=2)
    scale = largest(gain, 2)
    errors = target[..., nd:] @ np.linalg.solve(gain / scale, causes / scale)
    errors[..., :nd] -= target[..., :nd]
    return errors, regular


def nullspace_H(
    gains: FloatArray, wanted: FloatArray, noise: FloatArray, Wd: FloatArray
) -> tuple[FloatArray, Mask]:
    """Return the extended nullspace H for each [Gyd, Gy] of a stack, and whether H F = 0.

    `wanted` is [Juu^-½ Jud, Juu^½]. Disturbances of zero magnitude are left out.
    """
    nu = wanted.shape[-2]
    acting = np.append(Wd > 0, np.ones(nu, dtype=bool))
    gains = gains[..., acting]
    wanted = np.broadcast_to(wanted[..., acting], (len(gains), nu, gains.shape[2]))
    # Rank is judged without units. The least-squares fit keeps the units the method is stated in.
    row_size = largest(gains / largest(gains, 1), 2)
    column_size = largest(gains / row_size, 1)
    left, values, right = np.linalg.svd(gains / row_size / column_size, full_matrices=False)
    ranks = (values > RANK_TOLERANCE * values[:, :1]).sum(axis=1)
    H = np.zeros((len(gains), nu, gains.shape[1]))
    for rank in np.unique(ranks[ranks > 0]):
        k = ranks == rank
        # gains / noise = tall @ wide, so its pseudo-inverse is the product of theirs.
        tall = left[k, :, :rank] * row_size[k] / noise[k, :, None]
        wide = values[k, :rank, None] * right[k, :rank] * column_size[k]
        fit = wanted[k] @ _pseudo_inverse(wide.swapaxes(1, 2)).swapaxes(1, 2)
        H[k] = fit @ _pseudo_inverse(tall) / noise[k, None, :]
    terms = (np.abs(H) @ (row_size * column_size) + np.abs(wanted)).max(axis=1, keepdims=True)
    return H, (np.abs(H @ gains - wanted) <= _REJECTED * terms).all(axis=(1, 2))


def _pseudo_inverse(tall: FloatArray) -> FloatArray:
    inverse, q = inverse_factor(tall, graded=True, with_q=True)
    return inverse @ q
