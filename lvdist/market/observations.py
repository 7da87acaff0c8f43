"""What the calibration methods see of a chain."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lvdist.compiled import Bools, Floats, Ints
from lvdist.dupire import black
from lvdist.market.consensus import Consensus, find_consensus


class Bounds(NamedTuple):
    """Time values that the surface should stay below: offers that have no bid."""

    expiry: Ints = np.empty(0, np.int64)
    y: Floats = np.empty(0)
    ceiling: Floats = np.empty(0)


NO_BOUNDS = Bounds()


@dataclass(frozen=True, eq=False)
class Observations:
    """European time values on a forward of 1, sorted by expiry and then by y.

    A quote's price is discount × forward × (value + intrinsic) + premium.
    """

    # One entry for each expiry; every expiry has a quote.
    tau: Floats
    forward: Floats
    discount: Floats
    # One entry for each quote.
    expiry: Ints  # index into the arrays above
    y: Floats
    value: Floats  # at the mid
    noise: Floats  # half the spread; without one, a standard deviation of the value
    has_spread: Bools
    is_call: Bools
    premium: Floats  # for early exercise, in the quotes' currency
    position: Ints  # in `Chain.quotes`; -1 for a value that was interpolated, not quoted
    bounds: Bounds = NO_BOUNDS  # beside the quotes; a subset has none

    @classmethod
    def none(cls) -> "Observations":
        floats, ints, bools = np.empty(0), np.empty(0, np.int64), np.empty(0, bool)
        return cls(floats, floats, floats, ints, floats, floats, floats, bools, bools, floats, ints)

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def first(self) -> Ints:
        """Expiry i has the quotes first[i]:first[i + 1]."""
        return np.searchsorted(self.expiry, np.arange(len(self.tau) + 1))

    @cached_property
    def vol(self) -> Floats:
        """Implied vol at the mid; NaN where noise has pushed a value out of its bounds."""
        return black.implied_vol(self.y, self.tau[self.expiry], self.value)

    def money_vols(self) -> Floats:
        """Each expiry's implied vol near the money: the median of its three nearest quotes that have one."""
        known = np.isfinite(self.vol)
        vols = np.full(len(self.tau), np.median(self.vol[known]) if known.any() else 0.2)
        for expiry, (begin, end) in enumerate(zip(self.first[:-1], self.first[1:], strict=True)):
            own = begin + np.flatnonzero(known[begin:end])
            if len(own):
                vols[expiry] = np.median(self.vol[own[np.argsort(np.abs(self.y[own]))[:3]]])
        return vols

    @cached_property
    def consensus(self) -> Consensus:
        return self.consensus_within(np.zeros(len(self.tau)))

    def consensus_within(self, leeway: Floats) -> Consensus:
        """Were the log forwards off by about `leeway`."""
        quotes = self.y, self.vol, self.noise, self.has_spread, self.is_call
        return find_consensus(self.tau, self.first, *quotes, leeway)

    def price(self, value: Floats) -> Floats:
        """Each quote's price in its own currency, were its time value `value`."""
        scale = (self.forward * self.discount)[self.expiry]
        return scale * (value + black.intrinsic(self.y, self.is_call)) + self.premium

    def subset(self, keep: Bools) -> "Observations":
        """Only these quotes, and only the expiries that still have one."""
        kept_expiries, expiry = np.unique(self.expiry[keep], return_inverse=True)
        return Observations(
            self.tau[kept_expiries],
            self.forward[kept_expiries],
            self.discount[kept_expiries],
            expiry,
            self.y[keep],
            self.value[keep],
            self.noise[keep],
            self.has_spread[keep],
            self.is_call[keep],
            self.premium[keep],
            self.position[keep],
        )

    def extended(self, **added: np.ndarray) -> "Observations":
        """With more entries in each of the quotes' columns. An expiry left without a quote is dropped."""
        both: dict[str, Any] = {name: np.append(getattr(self, name), more) for name, more in added.items()}
        order = np.lexsort((both["y"], both["expiry"]))
        merged = replace(self, **{name: column[order] for name, column in both.items()})
        return merged.subset(np.ones(len(order), bool))
