"""A chain's table is made only when it is asked for. No user may notice."""

import dataclasses
import datetime as dt
import pickle

import pandas as pd
import pytest

import lvdist
from lvdist.archive import fingerprint
from lvdist.book.generate import Underlying, generate_quotes
from lvdist.quotes.chain import quote_table


@pytest.fixture
def chain():
    asset = Underlying("A", weeklies=0, monthlies=2, quarterlies=1, strikes=15)
    return lvdist.read_quotes(generate_quotes(asset, dt.date(2025, 2, 3)))[0]


def test_looking_at_the_table_changes_nothing(chain):
    unseen = pickle.loads(pickle.dumps(chain))
    pd.testing.assert_frame_equal(chain.quotes, quote_table(**chain.quotes))
    assert chain.quotes is chain.quotes
    assert fingerprint(chain, lvdist.Settings()) == fingerprint(unseen, lvdist.Settings())
    assert lvdist.calibrate(chain).figures == lvdist.calibrate(unseen).figures


def test_a_fit_sees_what_was_changed_in_the_table(chain):
    expiries = lvdist.calibrate(chain).quotes["tau"].nunique()
    chain.quotes.loc[chain.quotes["tau"] == chain.quotes["tau"].max(), "bid"] = 0.0
    assert lvdist.calibrate(chain).quotes["tau"].nunique() == expiries - 1


def test_a_chain_is_still_a_dataclass_of_its_table(chain):
    fewer = dataclasses.replace(chain, quotes=chain.quotes[:5])
    assert len(dataclasses.replace(fewer, spot=1.0).quotes) == 5 < len(chain.quotes)
    assert lvdist.Chain("B", chain.time, fewer.quotes).quotes is fewer.quotes
    with pytest.raises(dataclasses.FrozenInstanceError):
        chain.quotes = fewer.quotes
    with pytest.raises(TypeError, match="quotes"):
        lvdist.Chain("B", chain.time)
