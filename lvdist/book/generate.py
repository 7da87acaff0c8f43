"""Made-up option quotes with a realistic skew, spreads and ticks, and a book over them.

Vols come from the SSVI surface of Gatheral and Jacquier, which is free of arbitrage. An asset's quotes on
a day depend on its name and the day alone, so that any two generated books agree where they overlap.
"""

import datetime as dt
import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

from lvdist.compiled import Floats

# The days around Presidents' Day, so that the demo holds a holiday.
DEMO_DAYS = tuple(dt.date(2025, 2, day) for day in (11, 12, 13, 14, 18, 19, 20, 21))

_RATE = 0.043
_EPOCH = dt.date(1970, 1, 1)
_MEMORY_DAYS = 250


@dataclass(frozen=True)
class Underlying:
    name: str
    spot: float = 100.0
    vol: float = 0.3  # at the money, in the long run
    correlation: float = -0.45  # of price and vol: sets the skew
    curvature: float = 0.8
    dividend_yield: float = 0.01
    tick: float = 0.01
    spread: float = 0.006  # from bid to ask, in vol, at the money
    weeklies: int = 3
    monthlies: int = 3
    quarterlies: int = 4
    strikes: int = 30  # for each expiry, roughly


INDEX = Underlying("INDEX", 5000.0, 0.17, -0.72, 1.05, 0.014, 0.05, 0.002, 8, 8, 10, 150)
DEMO_ASSETS = (
    INDEX,
    Underlying("TECH", 220.0, 0.38, -0.35, 0.75, 0.0, weeklies=4, quarterlies=6, strikes=45),
    Underlying("BANK", 64.0, 0.26, -0.55, 0.9, 0.03, spread=0.01),
    Underlying("GOLD", 2700.0, 0.15, 0.3, 0.7, 0.0, 0.1, 0.004, weeklies=2, strikes=60),
)


def generate_quotes(asset: Underlying, day: dt.date) -> pd.DataFrame:
    """One day's European calls and puts in the plain layout."""
    spot, short_vol = _state(asset, day)
    expiries = _expiries(asset, day)
    taus = np.array([(expiry - day).days / 365 for expiry in expiries])
    forwards = spot * np.exp((_RATE - asset.dividend_yield) * taus)
    ladders = [
        _strikes(forward, float(np.sqrt(variance)), asset.strikes)
        for forward, variance in zip(forwards, _money_variance(asset, short_vol, taus), strict=True)
    ]
    strike = np.repeat(np.concatenate(ladders), 2)
    which = np.repeat(np.arange(len(taus)), [2 * len(ladder) for ladder in ladders])
    sign = np.tile([1.0, -1.0], len(strike) // 2)
    tau, forward = taus[which], forwards[which]

    y = np.log(strike / forward)
    sd = true_implied_vol(asset, day, tau, y) * np.sqrt(tau)
    d1 = sd / 2 - y / sd
    discount = np.exp(-_RATE * tau)
    price = discount * sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - sd)))
    vega = discount * forward * np.sqrt(tau / (2 * np.pi)) * np.exp(-(d1**2) / 2)

    random = np.random.default_rng([_seed(asset), day.toordinal()])
    half_spread = (asset.spread * vega / 2 + 0.002 * price) * random.uniform(0.8, 1.3, len(price))
    mid = price + half_spread * random.uniform(-0.3, 0.3, len(price))
    bid = np.maximum(np.floor((mid - half_spread) / asset.tick), 0)
    ask = np.maximum(np.ceil((mid + half_spread) / asset.tick), bid + 1)
    return pd.DataFrame(
        {
            "date": day.isoformat(),
            "asset": asset.name,
            "expiry": np.array([expiry.isoformat() for expiry in expiries])[which],
            "strike": strike,
            "type": np.where(sign > 0, "C", "P"),
            "bid": np.round(bid * asset.tick, 6),
            "ask": np.round(ask * asset.tick, 6),
            "spot": spot,
            "volume": random.poisson(300 * np.exp(-np.abs(d1)) / (1 + 6 * tau)),
        }
    )


def true_implied_vol(asset: Underlying, day: dt.date, tau: Floats, y: Floats) -> Floats:
    """The vol behind the quotes, before spreads and ticks."""
    variance = _money_variance(asset, _state(asset, day)[1], tau)
    scaled = y * asset.curvature / (variance**0.45 * (1 + variance) ** 0.55)
    rho = asset.correlation
    return np.sqrt(variance / (2 * tau) * (1 + rho * scaled + np.sqrt((scaled + rho) ** 2 + 1 - rho**2)))


def generate_book(
    folder: Path, assets: Iterable[Underlying] = DEMO_ASSETS, days: Iterable[dt.date] = DEMO_DAYS
) -> Path:
    """Write `book.toml` and `quotes/` into `folder`, and return the book's path."""
    assets, days = list(assets), list(days)
    (folder / "quotes").mkdir(parents=True, exist_ok=True)
    book = folder / "book.toml"
    book.write_text(_book_text(assets), encoding="utf-8")
    for asset in assets:
        for day in days:
            generate_quotes(asset, day).to_csv(folder / "quotes" / f"{asset.name}-{day}.csv", index=False)
    return book


def holds_demo_book(folder: Path) -> bool:
    """Whether the book there is the demo's, unedited, so that nothing is lost by writing it again."""
    book = folder / "book.toml"
    return book.is_file() and book.read_text("utf-8", "replace") == _book_text(DEMO_ASSETS)


def _book_text(assets: Iterable[Underlying]) -> str:
    return _BOOK + "".join(f"\n[assets.{json.dumps(asset.name)}]\n" for asset in assets)


_BOOK = """\
# A book of made-up quotes, written by lvdist.
archive = "surfaces.zarr"

[schedule]
cron = "30 18 * * 1-5"
timezone = "America/New_York"

[defaults]
quotes = "quotes/{asset}-{date:%Y-%m-%d}.csv"
calendar = "XNYS"
"""


def _seed(asset: Underlying) -> int:
    return zlib.crc32(asset.name.encode())


def _state(asset: Underlying, day: dt.date) -> tuple[float, float]:
    """The spot and the short-term vol: correlated walks that revert to their means."""
    count = max(int(np.busday_count(_EPOCH, day)), 0) + _MEMORY_DAYS
    price_shocks, own_shocks = (
        np.random.default_rng(_seed(asset)).standard_normal((count, 2))[: -_MEMORY_DAYS - 1 : -1].T
    )
    vol_shocks = asset.correlation * price_shocks + np.sqrt(1 - asset.correlation**2) * own_shocks
    age = np.arange(_MEMORY_DAYS)
    spot = asset.spot * np.exp(asset.vol / np.sqrt(252) * price_shocks @ 0.98**age)
    return round(float(spot), 2), float(asset.vol * np.exp(0.06 * vol_shocks @ 0.95**age))


def _money_variance(asset: Underlying, short_vol: float, tau: Floats) -> Floats:
    return asset.vol**2 * tau - (short_vol**2 - asset.vol**2) * np.expm1(-3 * tau) / 3


def _expiries(asset: Underlying, day: dt.date) -> list[dt.date]:
    first_friday = day + dt.timedelta(days=(3 - day.weekday()) % 7 + 1)
    fridays = [first_friday + dt.timedelta(weeks=week) for week in range(520)]
    monthly = [friday for friday in fridays if 15 <= friday.day <= 21]
    quarterly = [friday for friday in monthly[asset.monthlies :] if friday.month % 3 == 0]
    return sorted({*fridays[: asset.weeklies], *monthly[: asset.monthlies], *quarterly[: asset.quarterlies]})


def _strikes(forward: float, sd: float, count: int) -> Floats:
    """Round strikes from far below the forward to somewhat above, as exchanges list them."""
    low, high = forward * np.exp(-4.5 * sd), forward * np.exp(min(3 * sd, 0.9))
    wanted = (high - low) / count
    steps = 10 ** np.floor(np.log10(wanted)) * np.array([1, 2, 2.5, 5, 10])
    step = steps[np.argmin(np.abs(np.log(steps / wanted)))]
    return np.round(step * np.arange(np.ceil(low / step), high / step), 6)
