"""Past a limit comes a clear refusal."""

import gzip
import io
import zipfile

import pytest

from lvdist.errors import QuoteFileError
from lvdist.quotes import limits
from tests.quotes import samples
from tests.quotes.samples import read_one


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("FILE_BYTES", 100, "holds more than the limit"),
        ("ROWS", 11, "12 rows is over the limit of 11"),
        ("COLUMNS", 7, "8 columns is over the limit of 7"),
        ("CELLS", 95, "96 cells is over the limit of 95"),
        ("QUOTES_IN_CHAIN", 11, "XYZ on 2024-03-05: 12 quotes is over"),
        ("EXPIRIES_IN_CHAIN", 1, "2 expiries is over"),
        ("STRIKES_IN_EXPIRY", 2, "3 strikes in an expiry is over"),
    ],
)
def test_each_limit_is_held(tmp_path, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(QuoteFileError, match=message):
        read_one(tmp_path, samples.plain())


def test_a_small_file_that_swells_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", limits.MEGABYTE)
    swollen, zipped = samples.plain().encode() + b"\n" * (3 * limits.MEGABYTE), io.BytesIO()
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("quotes.csv", swollen)
    for content in (gzip.compress(swollen), zipped.getvalue()):
        with pytest.raises(QuoteFileError, match="unpacks to more than the limit of 1 MB"):
            read_one(tmp_path, content)


def test_layers_of_packing(tmp_path):
    content = samples.plain().encode()
    for _ in range(limits.PACKING_DEPTH + 1):
        samples.assert_holds_the_sample(read_one(tmp_path, content))
        content = gzip.compress(content)
    with pytest.raises(QuoteFileError, match="layers of packing"):
        read_one(tmp_path, content)


@pytest.mark.parametrize("depth", [limits.JSON_DEPTH + 1, 200_000])
def test_deep_json(tmp_path, depth):
    with pytest.raises(QuoteFileError, match="nested over the limit"):
        read_one(tmp_path, "[" * depth + "]" * depth)


def test_a_workbook_with_one_far_cell(tmp_path):
    import openpyxl

    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = "strike"
    book.save(content)
    with pytest.raises(QuoteFileError, match="cells in a sheet is over the limit"):
        read_one(tmp_path, content.getvalue())
