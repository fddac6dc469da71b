"""The rank-normalised R-hat and effective sample sizes of many quantities at once.

They follow Vehtari et al. (2021), Bayesian Analysis 16: 667-718, and are tested against ArviZ,
which takes longer to import than a NUTS fit takes to run. Draws are (quantity, chain, draw).
"""

import numpy as np
from scipy import special

from pyjabba.arrays import Array
from pyjabba.engines.mcmc import MIN_DRAWS


def rhat(draws: Array) -> Array:
    """The larger split R-hat of the draws and of their distances from the median (section 4.2)."""
    if draws.shape[-1] < MIN_DRAWS:
        return np.full(len(draws), np.nan)
    split = halves(draws)
    folded = abs(split - np.median(split, axis=(1, 2), keepdims=True))
    return np.fmax(*(_scale_reduction(_normal_scores(x)) for x in (split, folded)))


def bulk_ess(draws: Array) -> Array:
    """The effective size of the split chains' normal scores (section 4.1)."""
    return _effective_size(_normal_scores(halves(draws)))


def quantile_ess(draws: Array, level: float) -> Array:
    """The effective size of the indicator that a draw lies at or below a quantile (section 4.3)."""
    with np.errstate(invalid="ignore"):  # infinite draws
        quantile = np.quantile(draws, level, axis=(1, 2), keepdims=True)
    return _effective_size(halves(np.where(np.isnan(draws), np.nan, draws <= quantile)))


def halves(draws: Array) -> Array:
    """Each chain as two, without the middle one of an odd number of draws."""
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Array) -> Array:
    """z = Phi^-1((rank - 3/8) / (S + 1/4)) among all S draws. Ties share their mean rank."""
    ranks = np.empty(draws.shape)
    for own, values in zip(ranks, draws, strict=True):
        _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        own.flat = (counts.cumsum() - (counts - 1) / 2)[places]
    ranks[np.isnan(draws)] = np.nan
    return special.ndtri((ranks - 3 / 8) / (draws[0].size + 1 / 4))


def _variances(draws: Array) -> tuple[Array, Array]:
    """W, within chains, and var+ = W (N - 1) / N + B / N, which adds that between them (Eq. 3)."""
    n, within = draws.shape[-1], draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (n - 1) / n + draws.mean(axis=2).var(axis=1, ddof=1)


def _scale_reduction(draws: Array) -> Array:
    """sqrt(var+ / W) (Eq. 4)."""
    within, total = _variances(draws)
    with np.errstate(divide="ignore", invalid="ignore"):  # chains that never move
        return np.sqrt(total / within)


def _autocorrelations(draws: Array) -> Array:
    """rho_t = 1 - (W - the chains' mean autocovariance at lag t) / var+ (Eq. 10)."""
    n, (within, total) = draws.shape[-1], _variances(draws)
    spectra = np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), 2 * n)
    covariances = np.fft.irfft((abs(spectra) ** 2).mean(axis=1))[:, :n] / n
    with np.errstate(invalid="ignore"):
        rho = 1 - (within[:, None] - covariances) / total[:, None]
    rho[:, 0] = 1
    return rho


def _effective_size(draws: Array) -> Array:
    """S / tau, with tau = -1 + 2 sum(P_k) and P_k = rho_2k + rho_2k+1 (Eqs. 11 to 13).

    The P_k are made to decrease, and end before the first that is not positive (Geyer 1992). As in
    Stan, the next rho counts once if it is positive, and tau is at least 1 / log10(S).
    """
    rho, size = _autocorrelations(draws), draws[0].size
    most = max((draws.shape[-1] - 3) // 2, 0)
    pairs = np.minimum.accumulate(rho[:, : 2 * most : 2] + rho[:, 1 : 2 * most : 2], axis=1)
    following = rho[np.arange(len(rho)), 2 * (pairs > 0).sum(axis=1)]
    tau = -1 + 2 * pairs.clip(0).sum(axis=1) + following.clip(0)
    constant = np.ptp(draws, axis=(1, 2)) == 0
    return np.where(constant, size, size / np.maximum(tau, 1 / np.log10(size)))
