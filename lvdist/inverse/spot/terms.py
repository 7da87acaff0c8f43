"""How the spot enters the merit function: through the quotes' places, and through α4 and α5."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from lvdist.compiled import Floats
from lvdist.dupire import black
from lvdist.inverse.settings import VariantSettings
from lvdist.market.observations import Observations

_TRADING_DAYS = 252
_PAYOFF_STEP, _PAYOFF_EDGE = 0.05, 5.0


@dataclass(frozen=True, eq=False)
class SpotTerms:
    observed: float
    alpha4: float
    alpha5: float
    payoff_step: float  # of the nodes that the α4 term sums over
    pinned: Floats  # the tau of expiries whose forward does not follow the spot

    @classmethod
    def of(
        cls, observed: float, seen: Observations, settings: VariantSettings, pinned: Floats
    ) -> "SpotTerms":
        daily_variance = float(np.median(seen.money_vols())) ** 2 / _TRADING_DAYS
        alpha5 = 1 / daily_variance if settings.alpha5 is None else settings.alpha5
        return cls(observed, settings.alpha4, alpha5, settings.mesh_y_step or _PAYOFF_STEP, pinned)

    def residuals(self, spot: float) -> Floats:
        """Their squares sum to the α4 and α5 terms, with the observed spot as the unit of price."""
        ratio = spot / self.observed
        reach = round(_PAYOFF_EDGE / self.payoff_step)
        strike = np.exp(self.payoff_step * np.arange(1 - reach, reach))
        payoff_change = np.maximum(1 - strike / ratio, 0) - np.maximum(1 - strike, 0)
        return np.append(np.sqrt(self.alpha4) * payoff_change, np.sqrt(self.alpha5) * (ratio - 1))

    def growth(self, seen: Observations, factor: float) -> Floats:
        """By how much each forward grows when the spot does by `factor`."""
        return np.where(np.isin(seen.tau, self.pinned), 1.0, factor)


def moved(seen: Observations, growth: Floats) -> Observations:
    """The same prices, on forwards that are `growth` (expiry,) times as large."""
    factor = growth[seen.expiry]
    y = seen.y - np.log(factor)
    price = (seen.value + black.intrinsic(seen.y, seen.is_call)) / factor
    value = price - black.intrinsic(y, seen.is_call)
    return dataclasses.replace(
        seen, forward=seen.forward * growth, y=y, value=value, noise=seen.noise / factor
    )
