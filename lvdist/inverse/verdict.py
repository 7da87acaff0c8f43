"""Is a fit good enough to price off? If not, where does it miss?"""

import numpy as np

from lvdist.inverse.quote_fit import FitFigures, QuoteFit

_LEAST_INSIDE = 0.9
# An expiry is missed when this share of its quotes are outside.
_EXPIRY_MISSED = 0.5
# Without a spread the noise is an estimate of a standard deviation, which a third of good fits exceed.
_DEVIATIONS = 3.0
# A miss this small in vol is no miss, however tight the quote.
_NEGLIGIBLE_BP = 5.0
_NAMED = 3


def _days(tau: float) -> str:
    return f"{tau * 365:.1f} days" if tau < 1 else f"{tau:.2f} years"


def misses(fit: QuoteFit) -> str:
    """Where the fit misses its quotes, or nothing if it does not."""
    seen = fit.observations
    allowed = np.where(seen.has_spread, 1.0, _DEVIATIONS)
    outside = ~(np.abs(fit.miss) <= allowed) & ~(np.abs(fit.error_bp) <= _NEGLIGIBLE_BP)
    missed, quoted = np.bincount(seen.expiry, outside), np.diff(seen.first)
    if 1 - outside.mean() >= _LEAST_INSIDE and (missed < _EXPIRY_MISSED * quoted).all():
        return ""
    places = []
    for expiry in np.argsort(-missed / quoted, kind="stable")[: min(_NAMED, np.count_nonzero(missed))]:
        here = outside & (seen.expiry == expiry)
        strikes = seen.forward[expiry] * np.exp(seen.y[here])
        span = (
            f"strike {strikes[0]:.6g}"
            if len(strikes) == 1
            else f"strikes {strikes[0]:.6g} to {strikes[-1]:.6g}"
        )
        worst = np.nan_to_num(np.abs(fit.error_bp[here])).max()
        places.append(
            f"{len(strikes)} of {quoted[expiry]} at {_days(seen.tau[expiry])} ({span}, by up to {worst:.0f} bp)"
        )
    return f"misses {outside.sum()} of {len(seen)} quotes, most of all " + "; ".join(places)


def summary(fit: QuoteFit, figures: FitFigures) -> str:
    seen = fit.observations
    band = "bid–ask" if seen.has_spread.mean() > 0.5 else "their noise"
    expiries = "1 expiry" if len(seen.tau) == 1 else f"{len(seen.tau)} expiries"
    return (
        f"{figures.inside:.1%} of {figures.quotes} quotes in {expiries} inside {band}, "
        f"median error {figures.median_bp:.1f} bp"
    )
