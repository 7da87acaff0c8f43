import pytest

from lvdist.book.load import load_book


@pytest.fixture
def book_of(tmp_path, monkeypatch):
    """Loads a book with these tables, in `tmp_path`."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def load(tables: str):
        (tmp_path / "book.toml").write_text(f'archive = "surfaces.zarr"\n{tables}', encoding="utf-8")
        return load_book(tmp_path / "book.toml")

    return load
