"""One small made-up chain, written out in each vendor's layout."""

import datetime as dt
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

import lvdist

DAY = dt.date(2024, 3, 5)
EXPIRIES = [dt.date(2024, 3, 15), dt.date(2024, 4, 5)]  # a third Friday, and a weekly
STRIKES = [950.0, 1000.0, 1052.5]
SPOT = 1001.25
VOL = 0.3


@dataclass(frozen=True)
class Option:
    expiry: dt.date
    strike: float
    type: str

    @property
    def bid(self) -> float:
        sd, sign = VOL * math.sqrt((self.expiry - DAY).days / 365), 1 if self.type == "C" else -1
        d, cdf = math.log(SPOT / self.strike) / sd + sd / 2, NormalDist().cdf
        return round(sign * (SPOT * cdf(sign * d) - self.strike * cdf(sign * (d - sd))) - 0.1, 2)

    @property
    def ask(self) -> float:
        return round(self.bid + 0.2, 2)

    @property
    def mid(self) -> float:
        return round(self.bid + 0.1, 2)

    @property
    def word(self) -> str:
        return "call" if self.type == "C" else "put"

    def root(self, ticker: str) -> str:
        return "SPXW" if ticker == "SPX" and self.expiry != EXPIRIES[0] else ticker

    def occ(self, ticker: str, width: int = 0) -> str:
        return f"{self.root(ticker):<{width}}{self.expiry:%y%m%d}{self.type}{round(self.strike * 1000):08}"


OPTIONS = [Option(*key) for key in product(EXPIRIES, STRIKES, "CP")]
PAIRS = list(zip(OPTIONS[::2], OPTIONS[1::2], strict=True))


def rows(header: str, row: Callable[[Option], str]) -> str:
    return "\n".join([header, *map(row, OPTIONS), ""])


def sides(header: str, row: Callable[[Option, Option], str]) -> str:
    return "\n".join([header, *(row(call, put) for call, put in PAIRS), ""])


def plain(ticker: str = "XYZ") -> str:
    return rows(
        "date,asset,expiry,strike,type,bid,ask,spot",
        lambda o: f"{DAY},{ticker},{o.expiry},{o.strike},{o.type},{o.bid},{o.ask},{SPOT}",
    )


def cboe_2011(ticker: str, stamp: str = "Mar 05 2024 @ 18:30 ET") -> str:
    def side(o: Option) -> str:
        letter = chr(ord("A" if o.type == "C" else "M") + o.expiry.month - 1)
        symbol = f"{o.root(ticker)}{o.expiry:%y%d}{letter}{o.strike:g}-E"
        return f"{o.expiry:%y %b} {o.strike:.2f} ({symbol}),1.0,pc,{o.bid},{o.ask},7,90,"

    return sides(
        f"{ticker} (MADE UP, INC.),{SPOT},+7.25,\n{stamp},\n"
        "Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,",
        lambda call, put: side(call) + side(put),
    )


def _cboe_table(title: str, ticker: str, volume: str, interest: str, date_form: str) -> str:
    def side(o: Option) -> str:
        return f"{o.occ(ticker)},1.0,0,{o.bid},{o.ask},7,0.9,0.5,0.01,90"

    names = f"Last Sale,Net,Bid,Ask,{volume},IV,Delta,Gamma,{interest}"
    return sides(
        f"{title}\nExpiration Date,Calls,{names},Strike,Puts,{names}",
        lambda call, put: f"{call.expiry:{date_form}},{side(call)},{call.strike:.2f},{side(put)}",
    )


def cboe_2019(ticker: str, stamp: str = "Mar 05 2024 @ 18:30 ET") -> str:
    title = f"{'^' * (ticker == 'SPX')}{ticker} (Made Up),{SPOT},-9.5\n{stamp},Bid,990,Ask,1020,Size,1x1,Vol,"
    return _cboe_table(title, ticker, "Vol", "Open Int", "%m/%d/%Y")


def cboe_2022(ticker: str, stamp: str = "March 5, 2024 at 6:30 PM EST") -> str:
    title = f'\nMade Up,Last: {SPOT},Change:  -9.5\n"Date: {stamp}",Bid: 990,Ask: 1020,Size: 1*1,Volume: 0'
    return _cboe_table(title, ticker, "Volume", "Open Interest", "%a %b %d %Y")


def cboe_json(ticker: str) -> str:
    options = [
        {"option": o.occ(ticker), "bid": o.bid, "ask": o.ask, "iv": 0.9, "volume": 7.0, "theo": 1.0}
        for o in OPTIONS
    ]
    index = ticker == "SPX"
    data = {"options": options, "symbol": "^" * index + ticker, "current_price": SPOT, "bid": 9, "ask": 1020}
    return json.dumps({"timestamp": "2024-03-06 02:30:00", "data": data, "symbol": "_" * index + ticker})


def cboe_flattened(ticker: str) -> str:
    return rows(
        "session_date,ticker,expiry,right,strike,option,bid,ask,last_trade_price,iv,theo",
        lambda o: f"{DAY},{ticker},{o.expiry},{o.type},{o.strike},{o.occ(ticker)},{o.bid},{o.ask},1,0.9,1",
    )


def datashop_day(ticker: str) -> str:
    return rows(
        "underlying_symbol,quote_date,root,expiration,strike,option_type,close,trade_volume,bid_1545,ask_1545,"
        "underlying_bid_1545,underlying_ask_1545,implied_volatility_1545,bid_eod,ask_eod,underlying_bid_eod,"
        "underlying_ask_eod,delivery_code",
        lambda o: (
            f"{'^' * (ticker == 'SPX')}{ticker},{DAY},{o.root(ticker)},{o.expiry},{o.strike:.3f},{o.type},"
            f"1,7,{o.bid},{o.ask},{SPOT - 0.25},{SPOT + 0.25},0.9,1,2,990,991,"
        ),
    )


def datashop_interval(ticker: str) -> str:
    return rows(
        "underlying_symbol,quote_datetime,root,expiration,strike,option_type,close,trade_volume,bid,ask,"
        "underlying_bid,underlying_ask,implied_underlying_price,active_underlying_price,implied_volatility",
        lambda o: (
            f"{ticker},{DAY} 15:45:00,{o.root(ticker)},{o.expiry},{o.strike},{o.type},1,7,{o.bid},{o.ask},"
            f"0,0,990,{SPOT},0.9"
        ),
    )


def deltaneutral(ticker: str) -> str:
    return rows(
        "underlying,underlying_last,exchange,optionroot,type,expiration,quotedate,strike,last,bid,ask,impliedvol",
        lambda o: (
            f"{ticker},{SPOT},*,{o.occ(ticker)},{o.word},{o.expiry:%m/%d/%Y},{DAY:%m/%d/%Y},{o.strike},1,"
            f"{o.bid},{o.ask},0.9"
        ),
    )


def deltaneutral_level_2(ticker: str) -> str:
    return rows(
        "UnderlyingSymbol,UnderlyingPrice,Exchange,OptionSymbol,OptionExt,Type,Expiration, DataDate,Strike,"
        "Last,Bid,Ask,Volume,OpenInterest,IV,Delta,Gamma,Theta,Vega,AKA",
        lambda o: (
            f"{o.root(ticker)},{SPOT},*,{o.occ(ticker)},,{o.word},{o.expiry:%m/%d/%Y},{DAY:%m/%d/%Y},"
            f"{o.strike},1,{o.bid},{o.ask},7,90,0.9,0.5,0,0,0,{o.occ(ticker)}"
        ),
    )


def deltaneutral_headless(ticker: str) -> str:
    return deltaneutral_level_2(ticker).partition("\n")[2]


def deltaneutral_roots(ticker: str) -> str:
    return rows(
        "underlying,underlying_last,optionroot,optionext,type,expiration,quotedate,strike,bid,ask",
        lambda o: (
            f"{ticker},{SPOT},{o.root(ticker)},,{o.word},{o.expiry:%m/%d/%Y},{DAY:%m/%d/%Y},{o.strike},"
            f"{o.bid},{o.ask}"
        ),
    )


def ivolatility(ticker: str) -> str:
    return rows(
        "symbol,date,stock_price_close,option_symbol,option_expiration,strike,call/put,style,ask,bid,"
        "mean_price,settlement,iv,stock_price_for_iv,forward_price",
        lambda o: (
            f"{ticker},3/5/2024,{SPOT / 4},{o.occ(ticker, 6)},{o.expiry.month}/{o.expiry.day}/2024,"
            f"{o.strike},{o.type},{'E' if ticker == 'SPX' else 'A'},{o.ask},{o.bid},1,0,0.9,{SPOT},990"
        ),
    )


def ivolatility_adjusted(ticker: str) -> str:
    """After a later split, the adjusted close is not the price that the strikes go with."""
    return rows(
        "date,symbol,exchange,Adjusted close,option symbol,expiration,strike,Call/Put,style,ask,bid,volume,"
        "open interest,Unadjusted close",
        lambda o: (
            f"{DAY:%m/%d/%y},{ticker},NYSE,{SPOT / 4},{o.occ(ticker, 6)},{o.expiry:%m/%d/%y},{o.strike},"
            f"{o.type},{'E' if ticker == 'SPX' else 'A'},{o.ask},{o.bid},7,90,{SPOT}"
        ),
    )


def optionmetrics(ticker: str) -> str:
    index = ticker == "SPX"
    return rows(
        "secid,date,symbol,symbol_flag,exdate,last_date,cp_flag,strike_price,best_bid,best_offer,"
        "impl_volatility,am_settlement,contract_size,ss_flag,forward_price,root,suffix,ticker,exercise_style",
        lambda o: (
            f"1234,{DAY:%Y%m%d},{o.root(ticker)} {o.expiry:%y%m%d}{o.type}{o.strike * 1000:.0f},1,"
            f"{o.expiry:%Y%m%d},20240102,{o.type},{o.strike * 1000:.0f},{o.bid},{o.ask},-99.99,"
            f"{int(o.root(ticker) == 'SPX')},100,0,990,,,{ticker},{'E' if index else 'A'}"
        ),
    )


def optionsdx() -> str:
    return sides(
        "[QUOTE_UNIXTIME], [QUOTE_READTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [DTE], [C_IV], "
        "[C_LAST], [C_SIZE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK], [P_SIZE], [P_LAST], [P_IV]",
        lambda c, p: (
            f"1709672400, {DAY} 16:00, {DAY}, {SPOT}, {c.expiry}, 9, 0.9, 1, 5 x 5, {c.bid}, {c.ask}, "
            f"{c.strike}, {p.bid}, {p.ask}, 5 x 5, 1, "
        ),
    )


def orats(ticker: str) -> str:
    return sides(
        "ticker,cOpra,pOpra,stkPx,expirDate,yte,strike,cVolu,cBidPx,cValue,cAskPx,pBidPx,pValue,pAskPx,"
        "cMidIv,pMidIv,iRate,spot_px,trade_date",
        lambda c, p: (
            f"{ticker},{c.occ(ticker)},{p.occ(ticker)},{SPOT},{c.expiry:%m/%d/%Y},0.1,{c.strike},7,{c.bid},1,"
            f"{c.ask},{p.bid},1,{p.ask},0.9,0.9,0.05,,3/5/2024"
        ),
    )


def yfinance(ticker: str) -> str:
    return rows(
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,volume,impliedVolatility,inTheMoney,contractSize",
        lambda o: f"0,{o.occ(ticker)},{DAY} 21:10:00+00:00,{o.strike},1,{o.bid},{o.ask},,0.9,True,REGULAR",
    )


def yahoo_json(ticker: str) -> str:
    def record(o: Option) -> dict[str, Any]:
        expiration = (o.expiry - dt.date(1970, 1, 1)).days * 86_400
        return {"contractSymbol": o.occ(ticker), "strike": o.strike, "bid": o.bid, "ask": o.ask,
                "expiration": expiration, "lastTradeDate": 1709660000, "inTheMoney": True}  # fmt: skip

    name = "^" * (ticker == "SPX") + ticker
    quote = {"symbol": name, "regularMarketPrice": SPOT, "regularMarketTime": 1709672400, "bid": 9, "ask": 10}
    chain = {"calls": [record(call) for call, _ in PAIRS], "puts": [record(put) for _, put in PAIRS]}
    result = {"underlyingSymbol": name, "strikes": STRIKES, "quote": quote, "options": [chain]}
    return json.dumps({"optionChain": {"result": [result], "error": None}})


def alpha_vantage(ticker: str) -> str:
    return rows(
        "contractID,symbol,expiration,strike,type,last,mark,bid,ask,date,implied_volatility",
        lambda o: f"{o.occ(ticker)},{ticker},{o.expiry},{o.strike},{o.word},1,1,{o.bid},{o.ask},{DAY},0.9",
    )


def alpha_vantage_json(ticker: str) -> str:
    names, *lines = (line.split(",") for line in alpha_vantage(ticker).splitlines())
    data = [dict(zip(names, line, strict=True)) for line in lines]
    return json.dumps({"endpoint": "Historical Options", "message": "success", "data": data})


def deribit_name(o: Option, coin: str = "ETH") -> str:
    return f"{coin}-{o.expiry.day}{o.expiry:%b%y}-{o.strike:g}-{o.type}".upper().replace(".", "d")


def deribit_summary() -> str:
    result = [
        {"instrument_name": deribit_name(o), "bid_price": o.bid / SPOT, "ask_price": o.ask / SPOT,
         "mark_price": 0.5, "mark_iv": 90, "underlying_price": SPOT, "estimated_delivery_price": 990,
         "interest_rate": 0, "creation_timestamp": 1709654400000 + at}
        for at, o in enumerate(OPTIONS[::-1])
    ]  # fmt: skip
    return json.dumps({"jsonrpc": "2.0", "result": result, "usIn": 1709654400000000})


def deribit_with_futures() -> str:
    futures = [
        {"instrument_name": f"ETH-{name}", "bid_price": SPOT - 1, "ask_price": SPOT + 1}
        for name in ("15MAR24", "5APR24", "PERPETUAL")
    ]
    options = [
        {"instrument_name": deribit_name(o), "bid_price": o.bid / SPOT, "ask_price": o.ask / SPOT}
        for o in OPTIONS
    ]
    return json.dumps({"as_of": "2024-03-05T16:00:00+00:00", "futures": futures, "options": options})


def deribit_in_stablecoin() -> str:
    return rows(
        "exchange,symbol,timestamp,type,strike_price,expiration,bid_price,bid_iv,ask_price,ask_iv,"
        "underlying_index,underlying_price",
        lambda o: (
            f"deribit,{deribit_name(o, 'ETH_USDC')},1709654400000000,{o.word},{o.strike},"
            f"{((o.expiry - dt.date(1970, 1, 1)).days * 24 + 8) * 3600}000000,{o.bid},90,{o.ask},91,"
            f"ETH,{SPOT}"
        ),
    )


def cme_page(product: str = "CL") -> str:
    return rows(
        "CONTRACT,TRADEDATE,PUT/CALL,UNDERLYING,STRIKE,EXPIRY,DTE,HIGH,LAST,PT CHG,SETTLE",
        lambda o: (
            f"{product}{'JK'[o.expiry.month - 3]}24,{DAY},{o.word.title()},{SPOT},{o.strike},{o.expiry},"
            f"9,2B,1A,UNCH,{o.mid}"
        ),
    )


def cme_clearing(product: str = "LO") -> str:
    header = "BizDt,Sym,ID,StrkPx,SecTyp,MMY,MatDt,PutCall,LastTrdDt,BidPrice,SettlePrice,UndlyID,UndlyMMY"
    futures = [f"{DAY},CL,26,,FUT,20240{month},2024-0{month}-01,,,,{SPOT},,\n" for month in (4, 5)]
    return rows(
        header,
        lambda o: (
            f"{DAY},{product},{product},{o.strike},OOF,20240{o.expiry.month + 1},{o.expiry},"
            f"{int(o.type == 'C')},{o.expiry},,{o.mid},26,20240{o.expiry.month + 1}"
        ),
    ) + "".join(futures)


def nse_page(expiry: dt.date) -> str:
    lines = [
        f',"1,10,811",-,2,90,1,-,600,{c.bid},{c.ask},"1,000","{c.strike:,.2f}",50,{p.bid},{p.ask},50,-,1,90,2,-,9,'
        for c, p in PAIRS
        if c.expiry == expiry
    ]
    header = (
        ",OI,CHNG IN OI,VOLUME,IV,LTP,CHNG,BID QTY,BID,ASK,ASK QTY,STRIKE,"
        "BID QTY,BID,ASK,ASK QTY,CHNG,LTP,IV,VOLUME,CHNG IN OI,OI,"
    )
    return "\r\n".join(["CALLS,,PUTS", header, *lines])


def nse_json() -> str:
    def side(o: Option) -> dict[str, Any]:
        return {"strikePrice": o.strike, "expiryDate": f"{o.expiry:%d-%b-%Y}", "underlying": "NIFTY",
                "changeinOpenInterest": 0, "impliedVolatility": 90, "lastPrice": 1, "bidprice": o.bid,
                "askPrice": o.ask, "underlyingValue": SPOT}  # fmt: skip

    data = [
        {"strikePrice": c.strike, "expiryDate": f"{c.expiry:%d-%b-%Y}", "CE": side(c), "PE": side(p)}
        for c, p in PAIRS
    ]
    records = {"data": data, "timestamp": "05-Mar-2024 15:30:00", "underlyingValue": SPOT}
    return json.dumps({"records": records, "filtered": {"data": data[:3], "CE": {"totOI": 1}}})


def nse_bhavcopy() -> str:
    return rows(
        "INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,SETTLE_PR,CONTRACTS,TIMESTAMP,\n"
        f"FUTIDX,NIFTY,15-Mar-2024,0,XX,{SPOT},{SPOT},7,05-MAR-2024,",
        lambda o: f"OPTIDX,NIFTY,{o.expiry:%d-%b-%Y},{o.strike},{o.type}E,{o.mid},1,7,05-MAR-2024,",
    )


def nse_bhavcopy_2024() -> str:
    return rows(
        "TradDt,BizDt,FinInstrmTp,TckrSymb,XpryDt,StrkPric,OptnTp,ClsPric,UndrlygPric,SttlmPric,TtlTradgVol\n"
        f"{DAY},{DAY},IDF,NIFTY,2024-03-15,,,{SPOT},{SPOT},{SPOT},7",
        lambda o: f"{DAY},{DAY},IDO,NIFTY,{o.expiry},{o.strike},{o.type}E,{o.mid},{SPOT},1,7",
    )


def saved(folder: Path, content: str | bytes, name: str = "quotes.csv") -> Path:
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read_one(folder: Path, content: str | bytes, name: str = "quotes.csv", **options: Any) -> lvdist.Chain:
    (chain,) = lvdist.read_quotes(saved(folder, content, name), **options)
    return chain


def in_order(chain: lvdist.Chain) -> pd.DataFrame:
    """The quotes in the order of `OPTIONS`."""
    return chain.quotes.sort_values(["tau", "strike", "is_call"], ascending=[True, True, False])


def expiry_times(chain: lvdist.Chain) -> list[str]:
    moments = chain.time + pd.to_timedelta(np.unique(chain.quotes["tau"]) * 365, "D")
    return list(moments.round("s").strftime("%Y-%m-%d %H:%M"))


def assert_holds_the_sample(chain: lvdist.Chain) -> None:
    quotes = in_order(chain)
    assert list(quotes["strike"]) == [o.strike for o in OPTIONS]
    assert list(quotes["is_call"]) == [o.type == "C" for o in OPTIONS]
    if quotes["ask"].notna().any():
        np.testing.assert_allclose(quotes[["bid", "ask"]], [[o.bid, o.ask] for o in OPTIONS], rtol=1e-12)
    else:
        np.testing.assert_allclose(quotes["price"], [o.mid for o in OPTIONS], rtol=1e-12)
    assert chain.date.date() == DAY
    assert [moment[:10] for moment in expiry_times(chain)] == list(map(str, EXPIRIES))
