"""What was assumed about a chain, and why its surface could be wrong though it fits."""

import numpy as np

from lvdist.compiled import Floats
from lvdist.market.carry import Carry
from lvdist.market.forwards import Forwards
from lvdist.market.observations import Observations
from lvdist.market.reasons import PHRASES, Reason
from lvdist.market.rows import Rows

# Reasons that mean the quote is wrong, not merely of no use.
_FAULTS = [
    Reason.CROSSED,
    Reason.BELOW_INTRINSIC,
    Reason.ABOVE_BOUND,
    Reason.CONFLICTING,
    Reason.STRIKE_ARBITRAGE,
    Reason.CALENDAR_ARBITRAGE,
]
_MOST_FAULTY = 0.25
_BIG_CHAIN, _LEAST_USED = 100, 0.05
# The share of the vol at the money that an error in the forward may cost.
_WORST_VOL_ERROR = 0.1


def _count(number: int, one: str, many: str) -> str:
    return f"{number} {one if number == 1 else many}"


def tally(reasons: np.ndarray) -> str:
    """The commonest reasons, with their counts."""
    counts = np.bincount(reasons[reasons > 0], minlength=len(PHRASES))
    return ", ".join(
        f"{counts[at]} {PHRASES[at]}" for at in np.argsort(-counts, kind="stable")[:3] if counts[at]
    )


def notes(rows: Rows, carry: Carry, forwards: Forwards, used: np.ndarray, has_pairs: bool) -> list[str]:
    """`used` marks the expiries that are fitted."""
    found = []
    if forwards.from_spot:
        has_dividends = np.isfinite(carry.dividend_yield).all() or len(carry.dividend) or carry.is_future
        lacking = [name for name, has in (("rate", carry.has_rate), ("dividends", has_dividends)) if not has]
        assumed = f", with no {' and no '.join(lacking)} since none was given" if lacking else ""
        found.append(f"no call and put share a strike, so forwards come from the spot{assumed}")
    elif not (carry.has_rate or has_pairs):
        found.append("no rate was given and parity gives none, so nothing is discounted")
    if borrowed := np.count_nonzero(forwards.is_borrowed & used):
        found.append(f"the forward of {_count(borrowed, 'expiry', 'expiries')} was taken from the others")
    if strays := np.count_nonzero(rows.reason == Reason.OTHER_UNDERLYING.value):
        found.append(
            f"{strays} rows imply another forward, as strikes from before a split do, and were set aside"
        )
    return found


def chain_doubts(rows: Rows, is_needed: np.ndarray, used: np.ndarray) -> list[str]:
    """`is_needed` marks the rows that would have been fitted had they been sound."""
    found = []
    counts = np.bincount(rows.reason[is_needed], minlength=len(PHRASES))
    fitted, faulty = counts[0], counts[_FAULTS].sum()
    if faulty > _MOST_FAULTY * (fitted + faulty):
        faults = rows.reason[is_needed & np.isin(rows.reason, _FAULTS)]
        found.append(f"{faulty} of {fitted + faulty} quotes were set aside as wrong ({tally(faults)})")
    if len(rows) >= _BIG_CHAIN and (fitted < _LEAST_USED * len(rows) or 2 * used.sum() < len(used)):
        found.append(
            f"only {fitted} of {len(rows)} rows, in {used.sum()} of {len(used)} expiries, could be used "
            f"({tally(rows.reason)})"
        )
    return found


def forward_doubts(carry: Carry, forwards: Forwards, used: np.ndarray, seen: Observations) -> list[str]:
    found = []
    sd = _money_sds(seen)
    # At the money a price is 0.4 sd, and moves by half of what the forward does.
    allowed = _WORST_VOL_ERROR * 0.4 * sd / 0.5
    disputed = np.abs(np.log(forwards.by_parity[used] / carry.forward[used]))
    if 2 * np.count_nonzero(disputed > allowed) > np.count_nonzero(disputed >= 0):
        at = np.nanargmax(disputed / allowed)
        found.append(
            f"calls and puts contradict the forwards given: {forwards.by_parity[used][at]:.6g} against "
            f"{seen.forward[at]:.6g} at {_days(seen.tau[at])}; correct the forward column or remove it"
        )
    if 4 * np.count_nonzero(unsure := forwards.error[used] > allowed) > len(sd):
        found.append(
            f"the forwards of {unsure.sum()} of {len(sd)} expiries are uncertain, by up to "
            f"{forwards.error[used].max():.1%}: give a forward column"
        )
    tau, forward = seen.tau, seen.forward
    if carry.spot > 0 and not carry.is_future:
        tau, forward = np.append(0.0, tau), np.append(carry.spot, forward)
    if (
        len(jumps := np.flatnonzero(np.abs(np.diff(np.log(forward))) > 0.35 + np.diff(tau)))
        and not carry.is_future
    ):
        at = jumps[0]
        found.append(
            f"the forward jumps from {forward[at]:.6g}{' (the spot)' * int(tau[at] == 0)} to "
            f"{forward[at + 1]:.6g} at {_days(tau[at + 1])}: are there quotes from before a split, or in other units?"
        )
    if forwards.from_spot and _time_value_lingers(seen):
        found.append(
            "in-the-money prices contradict the forwards that the spot gives: "
            "check the spot, rate and dividends, or use --adjust-spot"
        )
    return found


def _days(tau: float) -> str:
    return f"{tau * 365:.1f} days"


def _money_sds(seen: Observations) -> Floats:
    above = np.searchsorted(seen.expiry + np.tanh(seen.y / 20) / 2, np.arange(len(seen.tau)))
    nearest = np.clip(above, seen.first[:-1], seen.first[1:] - 1)
    return seen.vol[nearest] * np.sqrt(seen.tau)


def _time_value_lingers(seen: Observations) -> bool:
    """Deep in the money the time value dies out. If it levels off instead, the forward is wrong."""
    lingering = tested = 0
    is_deep = (seen.is_call != (seen.y >= 0)) & (np.abs(seen.y) > 1.2 * _money_sds(seen)[seen.expiry])
    for expiry in np.unique(seen.expiry[is_deep]):
        deep = np.flatnonzero(is_deep & (seen.expiry == expiry))
        deep = deep[np.argsort(np.abs(seen.y[deep]))]
        inner, outer = np.array_split(deep, 2)
        if len(outer) and np.ptp(np.abs(seen.y[deep])) > 0.8 * _money_sds(seen)[expiry]:
            share = seen.value / np.exp(np.minimum(seen.y, 0))
            is_clear = np.median(seen.value[outer] / seen.noise[outer]) > 3
            lingering += is_clear and np.median(share[outer]) > 0.8 * np.median(share[inner])
            tested += 1
    return 3 * lingering > tested
