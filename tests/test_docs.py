"""The README and the manual: their examples run, their links lead somewhere, and no setting is left out."""

import re
import shutil
from pathlib import Path

import pytest

import lvdist
from lvdist.archive import ArchiveWriter, cell_from
from lvdist.book.generate import generate_book

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """What `lvdist demo` leaves behind, made without waiting for a cluster."""
    folder = tmp_path_factory.mktemp("demo")
    generate_book(folder)
    chains = lvdist.read_quotes(sorted(folder.glob("quotes/*")))
    with ArchiveWriter(folder / "surfaces.zarr") as writer:
        writer.write([cell_from(lvdist.calibrate(chain)) for chain in chains])
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "lvdist-demo")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in headings}


def test_every_setting_is_documented():
    listed = re.findall(r"^\| `(\w+)`", (ROOT / "docs/settings.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(lvdist.Settings.model_fields)
