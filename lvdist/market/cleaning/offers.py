"""An offer with no bid fixes no price, but it bounds one."""

import math

import numpy as np

from lvdist.compiled import Bools, Floats, Ints, kernel
from lvdist.market.cleaning.values import Values
from lvdist.market.observations import Bounds
from lvdist.market.reasons import Reason
from lvdist.market.rows import Rows


def upper_bounds(rows: Rows, values: Values, is_observed: Bools) -> Bounds:
    """The offers of observed expiries that say something: lower than every ask nearer the money."""
    ask = values.value + values.noise
    is_offer = (rows.reason == Reason.NO_BID.value) & ~rows.is_vol & ~values.is_wrong_side
    kept = np.flatnonzero(_is_lowest(rows.first, is_observed, rows.reason, is_offer, values.strike, ask))
    return Bounds((np.cumsum(is_observed) - 1)[rows.expiry[kept]], values.y[kept], ask[kept])


@kernel
def _is_lowest(
    first: Ints, is_observed: Bools, reason: Ints, is_offer: Bools, strike: Floats, ask: Floats
) -> Bools:
    found = np.zeros(len(ask), np.bool_)
    for expiry in range(len(is_observed)):
        begin, end = first[expiry], first[expiry + 1]
        for way in (-1, 1):
            lowest = math.inf
            for k in range(end - begin if is_observed[expiry] else 0):
                i = begin + k if way > 0 else end - 1 - k
                if (strike[i] >= 1) == (way > 0) and (is_offer[i] or reason[i] == 0):
                    level = ask[i] / min(strike[i], 1.0)  # a put's falls even as a share of the strike
                    if 0 < level < (1 if reason[i] else math.inf):
                        found[i] = is_offer[i] and level < lowest * (1 - 1e-9)
                        lowest = min(lowest, level)
    return found
