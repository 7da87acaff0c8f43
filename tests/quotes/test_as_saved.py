"""However people and spreadsheets save a file, it reads as the clean one does."""

import csv
import datetime as dt
import io
import re

import pytest

import lvdist
from lvdist.errors import QuoteFileError
from tests.quotes import samples
from tests.quotes.samples import SPOT, assert_holds_the_sample, expiry_times, read_one, saved


def rewritten(text: str, cell=str, **dialect) -> str:
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(map(cell, row) for row in csv.reader(io.StringIO(text)))
    return out.getvalue()


def numbers_as(form):
    return lambda cell: form(float(cell)) if re.fullmatch(r"\d+\.\d+", cell) else cell


def continental(value: float) -> str:
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


WAYS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: rewritten(text, delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: ("Société Générale\n" + text).encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: "sep=;\n" + rewritten(text, delimiter=";"),
    "decimal commas": lambda text: rewritten(text, numbers_as(continental), delimiter=";"),
    "quoted decimal commas": lambda text: rewritten(text, numbers_as(continental)),
    "thousands": lambda text: rewritten(text, numbers_as("{:,}".format)),
    "dollars": lambda text: rewritten(text, numbers_as("${:,.2f}".format)),
    "thin spaces": lambda text: rewritten(text, numbers_as(lambda v: f"{v:,}".replace(",", "\u202f"))),
    "all quoted": lambda text: rewritten(text, quoting=csv.QUOTE_ALL),
    "in one column": lambda text: "".join(
        '"' + line.replace('"', '""') + '"\n' for line in text.splitlines()
    ),
    "padded": lambda text: rewritten(text, " {} ".format, delimiter="|"),
    "titles": lambda text: "Option prices\nby strike and expiry\n\n" + text,
    "blank rows": lambda text: text.replace("\n", "\n,,,\n\n"),
    "footer": lambda text: text + "\nDownloaded as of 03-05-2024\n",
    "trailing commas": lambda text: text.replace("\n", ",,\n"),
    "upper case": str.upper,
    "lower case": str.lower,
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "sample", [samples.plain, samples.cboe_2011, samples.cboe_2022, samples.deltaneutral]
)
def test_same_as_the_clean_file(tmp_path, sample, way):
    clean = read_one(tmp_path, sample("SPX"))
    chain = read_one(tmp_path, WAYS[way](sample("SPX")))
    assert_holds_the_sample(chain)
    assert (chain.asset.upper(), chain.time, chain.spot) == ("SPX", clean.time, SPOT)
    assert expiry_times(chain) == expiry_times(clean)


@pytest.mark.parametrize(("call", "put"), [("call", "Put"), ("c", "p"), ("CALLS", "PUTS"), ("CE", "PE")])
def test_spellings_of_call_and_put(tmp_path, call, put):
    text = samples.plain().replace(",C,", f",{call},").replace(",P,", f",{put},")
    assert_holds_the_sample(read_one(tmp_path, text))


def dated(write) -> str:
    return re.sub(r"\d{4}-\d\d-\d\d", lambda day: write(dt.date.fromisoformat(day[0])), samples.plain())


@pytest.mark.parametrize(
    "form",
    [
        "%Y%m%d", "%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y", "%y-%m-%d",
        "%d-%b-%y", "%d%b%Y", '"%B %d, %Y"', "%a %b %d %Y", "%Y年%m月%d日",
        "%Y-%m-%d 00:00:00", "%m/%d/%Y 4:00 PM",
    ],
)  # fmt: skip
def test_spellings_of_dates(tmp_path, form):
    chain = read_one(tmp_path, dated(lambda day: day.strftime(form)))
    assert_holds_the_sample(chain)
    assert list(chain.quotes["tau"].unique()) == [10 / 365, 31 / 365]


def test_dates_as_a_spreadsheet_counts_them(tmp_path):
    assert_holds_the_sample(read_one(tmp_path, dated(lambda day: str((day - dt.date(1899, 12, 30)).days))))


def test_an_ambiguous_date_names_the_option_that_settles_it(tmp_path):
    text = "date,asset,expiry,strike,iv\n01/02/2024,X,03/04/2024,100,0.2\n"
    with pytest.raises(QuoteFileError, match=r"row 2: date is '01/02/2024'.*ambiguous.*--day-first"):
        read_one(tmp_path, text)
    assert expiry_times(read_one(tmp_path, text, day_first=True)) == ["2024-04-03 16:00"]
    assert expiry_times(read_one(tmp_path, text, day_first=False)) == ["2024-03-04 16:00"]


def test_dates_in_both_orders_are_refused(tmp_path):
    with pytest.raises(QuoteFileError, match="the day comes first in row 2"):
        read_one(tmp_path, "date,asset,expiry,strike,iv\n13/02/2024,X,03/14/2024,100,0.2\n")


def test_a_year_that_could_be_first_or_last_is_refused(tmp_path):
    text = "date,asset,expiry,strike,iv\n24-03-21,X,24-04-22,100,0.2\n"
    with pytest.raises(QuoteFileError, match="is the year first"):
        read_one(tmp_path, text)
    assert expiry_times(read_one(tmp_path, text, day_first=True)) == ["2022-04-24 16:00"]


def test_symbols_show_that_a_vendors_file_was_saved_day_first(tmp_path):
    header, *lines = samples.deltaneutral("XYZ").splitlines()
    text = re.sub(r"(\d\d)/(\d\d)/", r"\2/\1/", "\n".join([header, *lines[6:]]))
    assert read_one(tmp_path, text).date.date() == samples.DAY


def test_a_name_typed_in_another_case_is_the_same_asset(tmp_path):
    chain = read_one(tmp_path, samples.plain().replace("XYZ", "xyz", 1))
    assert_holds_the_sample(chain)
    assert chain.asset == "XYZ"


def test_names_that_quote_the_same_contracts_are_two_assets(tmp_path):
    path = saved(tmp_path, samples.plain("XYZ") + samples.plain("xyz").partition("\n")[2])
    assert [(chain.asset, len(chain.quotes)) for chain in lvdist.read_quotes(path)] == [
        ("XYZ", 12),
        ("xyz", 12),
    ]


def test_one_stray_byte_does_not_garble_the_names(tmp_path):
    assert read_one(tmp_path, b"\xff\n" + samples.plain("Société").encode()).asset == "Société"


def test_a_quote_that_is_never_closed_spoils_only_its_row(tmp_path):
    header, _, body = samples.plain().partition("\n")
    chain = read_one(tmp_path, f'{header}\n2024-03-05,XYZ,"2024-03-15,900,C,1,2,1001.25\n{body}')
    assert_holds_the_sample(chain)
    assert list(chain.set_aside["row"]) == [2]
