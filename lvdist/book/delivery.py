"""Whether a day's quotes look like a whole new delivery, beside those of the day before.

Only what was delivered is compared, never its level: a crash is no fault of the vendor's.
"""

import dataclasses
import datetime as dt
import hashlib
import math
from typing import Any

import numpy as np

from lvdist.inverse.result import Calibration, Status
from lvdist.market.doubts import Doubt, Finding, causes, findings
from lvdist.quotes import Chain

Summary = dict[str, Any]  # small, and fit for JSON

FAULTS = Doubt.PARTIAL_DELIVERY | Doubt.REPEATED_QUOTES  # a better file may yet come

_PRICES = ("bid", "ask", "price", "iv", "bid_iv", "ask_iv")
_NEAR_DAYS = 12  # expiries this near may have run out by the next delivery
# Listed options stay listed until they expire, but some vendors leave out those that nobody quotes.
_FEW_EXPIRIES, _FEW_ROWS, _SHORT_REACH = 3 / 4, 3 / 4, 1 / 2
# Fewer quotes than this may all stand still for a day, though the spot moves.
_TOO_MANY_TO_STAND_STILL = 50


def describe(chain: Chain) -> Summary:
    prices = np.nan_to_num([chain._arrays[name] for name in _PRICES])
    is_priced = (prices > 0).any(axis=0)
    tau = chain._arrays["tau"][is_priced]
    hour = (chain.time - chain.date).total_seconds() / 86400
    days, rows = np.unique(np.floor(365 * tau[tau >= 0] + hour + 1e-6), return_counts=True)
    is_near = days <= _NEAR_DAYS
    # One number for each quote, in an order of their own: a file may be sent again sorted otherwise.
    keys = np.sort(sum(math.sqrt(2 + index) * column[is_priced] for index, column in enumerate(prices)))
    return {
        "day": chain.date.toordinal(),
        "digest": hashlib.sha256(keys.tobytes()).hexdigest()[:16],
        "spot": chain.spot if math.isfinite(chain.spot) else None,
        "near": dict(zip(map("{:.0f}".format, days[is_near]), rows[is_near].tolist(), strict=True)),
        "far": [int((~is_near).sum()), int(rows[~is_near].sum())],  # expiries, and their rows
        "reach": int(days.max(initial=0)),
    }


def objections(today: Summary, before: Summary) -> tuple[Finding, ...]:
    day = dt.date.fromordinal(before["day"])
    return findings(
        (Doubt.REPEATED_QUOTES, _repeated(today, before, day)),
        (Doubt.PARTIAL_DELIVERY, _shrunk(today, before, day)),
    )


def doubted(fit: Calibration, found: tuple[Finding, ...]) -> Calibration:
    if not found:
        return fit
    texts = [finding.text for finding in found] + [fit.message] * (fit.status != Status.OK)
    if fit.status == Status.FAILED:
        return dataclasses.replace(fit, message="; ".join(texts))
    doubts = fit.doubts | causes(found)
    return dataclasses.replace(fit, status=Status.POOR, message="; ".join(texts), doubts=doubts)


def _counts(summary: Summary, after_days: int) -> tuple[int, int]:
    """The expiries that are more than so many days away, and their quotes."""
    near = [rows for days, rows in summary["near"].items() if int(days) > after_days]
    expiries, rows = summary["far"]
    return expiries + len(near), rows + sum(near)


def _repeated(today: Summary, before: Summary, day: dt.date) -> str:
    _, rows = _counts(today, -1)
    could_stand_still = rows < _TOO_MANY_TO_STAND_STILL and today["spot"] != before["spot"]
    if today["digest"] != before["digest"] or not rows or could_stand_still:
        return ""
    return f"the quotes are those of the day before, {day}, again: ask for this day's file"


def _shrunk(today: Summary, before: Summary, day: dt.date) -> str:
    elapsed = today["day"] - before["day"]
    if elapsed > _NEAR_DAYS:
        return ""
    (expiries, rows), (expiries_due, rows_due) = _counts(today, -1), _counts(before, elapsed)
    if expiries < _FEW_EXPIRIES * expiries_due and expiries <= expiries_due - 2:
        loss = f"only {expiries} of the {expiries_due} expiries"
    elif rows < _FEW_ROWS * rows_due and rows < rows_due - 3 * math.sqrt(rows_due):
        loss = f"only {rows:,} quotes of the {rows_due:,}"
    elif expiries < expiries_due and today["reach"] < _SHORT_REACH * (before["reach"] - elapsed):
        loss = f"no expiry beyond {today['reach']} days, of those up to {before['reach'] - elapsed}"
    else:
        return ""
    return f"the delivery has {loss} that were quoted on {day} and still run: is the file whole?"
