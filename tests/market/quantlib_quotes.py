"""American options priced by QuantLib's finite differences."""

import pandas as pd
import QuantLib as ql

from tests.market.made_up import TODAY


def american_options(
    days, strikes, vol=0.3, rate=0.055, dividend_yield=0.0, dividends=(), escrowed=False, grid=200
) -> pd.DataFrame:
    """`price` and `european` on a spot of 100. `dividends` are (days from today, amount)."""
    today, basis = ql.Date(TODAY.day, TODAY.month, TODAY.year), ql.Actual365Fixed()
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(100.0)),
            ql.YieldTermStructureHandle(ql.FlatForward(today, dividend_yield, basis)),
            ql.YieldTermStructureHandle(ql.FlatForward(today, rate, basis)),
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, basis)),
        )
        model = ql.FdBlackScholesVanillaEngine.Escrowed if escrowed else ql.FdBlackScholesVanillaEngine.Spot
        rows = []
        for day in days:
            paid = [(today + at, amount) for at, amount in dividends if at <= day]
            schedule = ql.DividendVector([at for at, _ in paid], [amount for _, amount in paid])
            engine = ql.FdBlackScholesVanillaEngine(
                process, schedule, grid, grid, 0, ql.FdmSchemeDesc.Douglas(), False, -ql.nullDouble(), model
            )
            exercises = ql.AmericanExercise(today, today + day), ql.EuropeanExercise(today + day)
            for strike in strikes:
                for kind in (ql.Option.Call, ql.Option.Put):
                    prices = []
                    for exercise in exercises:
                        option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, float(strike)), exercise)
                        option.setPricingEngine(engine)
                        prices.append(option.NPV())
                    rows.append((day / 365, float(strike), kind == ql.Option.Call, *prices, True))
    return pd.DataFrame(rows, columns=["tau", "strike", "is_call", "price", "european", "american"])
