"""The smooth curves and regions that guide the eye. No reported number depends on them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from pyjabba.arrays import Array

#: A local quadratic through fewer points would only join the dots.
LEAST_TO_SMOOTH = 10


def loess(x: Array, y: Array, at: Array, span: float = 0.75) -> tuple[Array, Array]:
    """Local quadratic regression with tricube weights, as R's ``loess`` does by default.

    Returns the curve at ``at``, and the half-width of its pointwise 95% confidence band.
    """

    def operator(points: Array) -> Array:
        offsets = x - points[:, None]
        reach = np.sort(np.abs(offsets), axis=1)[:, [int(span * len(x)) - 1]]
        root_weights = np.clip(1 - np.abs(offsets / reach) ** 3, 0, None) ** 1.5
        design = (offsets / reach)[..., None] ** np.arange(3) * root_weights[..., None]
        return np.linalg.pinv(design)[:, 0] * root_weights

    curve, residual = operator(at), np.eye(len(x)) - operator(x)
    freedom = np.sum(residual**2)
    sd = np.sqrt(np.sum((residual @ y) ** 2) / freedom)
    return curve @ y, special.stdtrit(freedom, 0.975) * sd * np.linalg.norm(curve, axis=1)


def density(draws: Array) -> tuple[Array, Array]:
    """A kernel density of positive draws, smoothed on the log scale so that it stays above 0."""
    logs = np.log(draws[draws > 0])
    bandwidth = 1.06 * logs.std() * len(logs) ** -0.2
    span = logs.min() - 3 * bandwidth, logs.max() + 3 * bandwidth
    heights, edges = np.histogram(logs, 512, span, density=True)
    x = np.exp((edges[1:] + edges[:-1]) / 2)
    return x, ndimage.gaussian_filter1d(heights, bandwidth / np.diff(edges)[0], mode="constant") / x


class Regions(NamedTuple):
    """A density over a curved grid, and the heights whose contours bound the regions."""

    x: Array
    y: Array
    density: Array
    heights: Array


def credible_regions(x: Array, y: Array, shares: Sequence[float]) -> Regions | None:
    """The regions of highest density of (log x, log y) that hold these shares of the draws.

    The logs are decorrelated first, so that the kernel follows the narrow ridge along which
    B/Bmsy and F/Fmsy lie. The result is None where the draws do not cover an area.
    """
    if len(x) < 20 or min(x.min(), y.min()) <= 0:
        return None
    logs = np.log([x, y])
    variances, directions = np.linalg.eigh(np.cov(logs))
    if variances[0] <= 1e-12 * max(variances[1], 1e-6):
        return None
    centre, scale = logs.mean(axis=1, keepdims=True), directions * np.sqrt(variances)
    grid, step = np.linspace(-7, 7, 141, retstep=True)
    cells = (np.linalg.solve(scale, logs - centre) - grid[0]) / step
    counts = np.histogram2d(cells[0], cells[1], [np.arange(len(grid) + 1) - 0.5] * 2)[0]
    smooth = ndimage.gaussian_filter(counts, 1.3 * len(x) ** (-1 / 6) / step, mode="constant")
    at_draws = ndimage.map_coordinates(smooth, cells, order=1)
    mesh = np.exp(scale @ np.reshape(np.meshgrid(grid, grid, indexing="ij"), (2, -1)) + centre)
    heights = np.quantile(at_draws, 1 - np.asarray(shares))
    return Regions(mesh[0].reshape(smooth.shape), mesh[1].reshape(smooth.shape), smooth, heights)
