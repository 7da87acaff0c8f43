"""`lvdist calibrate`: quote files into an archive, in this process."""

import dataclasses
import json
import sys
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lvdist.cli import archive_flags, read_flags, setting_flags
from lvdist.cli.progress import warn, with_progress
from lvdist.cli.summary import json_ready, print_list, print_summary
from lvdist.errors import ArchiveError, LvdistError, QuoteFileError

if TYPE_CHECKING:
    from lvdist.archive import ArchiveWriter, Cell, Outcome
    from lvdist.inverse.settings import Settings
    from lvdist.quotes import Chain


@read_flags.with_read_flags
def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Quote files or URLs.")],
    archive: Annotated[
        str, typer.Option(metavar="PATH", help="Where to store the surfaces; made if absent.")
    ],
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="tikhonov (the default) or enkf.")
    ] = None,
    adjust_spot: Annotated[bool, typer.Option("--adjust-spot", help="Fit the spot as well.")] = False,
    changes: setting_flags.Changes = None,
    as_json: archive_flags.AsJson = False,
    **options: Any,
) -> None:
    """Fit a surface for each date and asset in the files, and store it."""
    from lvdist.archive import ArchiveWriter
    from lvdist.archive.opening import open_store, read_root
    from lvdist.inverse.settings import settings_from

    flags = {"method": method, "adjust_spot": adjust_spot or None}
    settings = settings_from(setting_flags.changed_settings(changes) | _given(flags))
    read_root(open_store(archive))  # a wrong folder is refused before the wait for the quotes
    chains, unreadable = _read(files, options)
    if not chains:
        raise QuoteFileError("\n".join(unreadable.values()) or "the files hold no quotes")
    with ArchiveWriter(archive, on_wait=warn) as writer:
        try:
            outcomes = _store(chains, settings, writer)
        except ArchiveError as error:  # such as a full disk: the call was right
            warn(f"error: {error}")
            raise typer.Exit(1) from None
    if as_json:
        problems = [{"file": file, "message": message} for file, message in unreadable.items()]
        document = {
            "archive": archive,
            "cells": [_as_json(cell) for cell in outcomes],
            "unreadable": problems,
        }
        print(json.dumps(document, indent=2))
    else:
        print_summary(outcomes, archive=archive)
    print_list("Not read:", list(unreadable.values()), most=None, file=sys.stderr)
    if unreadable or any(cell.status == "failed" for cell in outcomes):
        raise typer.Exit(1)


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _read(files: Iterable[str], options: dict[str, Any]) -> tuple[dict["Chain", str], dict[str, str]]:
    """The chains by date and asset, each with the digest of its files; and why any file could not be read."""
    from lvdist.book.source import digest_of
    from lvdist.quotes import read_quotes
    from lvdist.quotes.files.sources import fetch

    found: dict[str, list[Chain]] = {}
    digests: dict[tuple[Any, str], list[str]] = defaultdict(list)
    unreadable = {}
    for file in with_progress(list(dict.fromkeys(files)), "Reading"):
        try:
            fetched = fetch(file)
            digest, found[file] = digest_of([fetched]), read_quotes(fetched, **options)
        except QuoteFileError as error:
            unreadable[file] = str(error)
        for chain in found.get(file, []):
            digests[chain.date, chain.asset].append(digest)
    # Files that share a cell, such as one of calls and one of puts, are merged by reading them together.
    sharing = [
        file for file, chains in found.items() if any(len(digests[c.date, c.asset]) > 1 for c in chains)
    ]
    chains = [chain for file, chains in found.items() if file not in sharing for chain in chains]
    try:
        chains += read_quotes(sharing, **options) if sharing else []
    except QuoteFileError as error:
        unreadable[", ".join(sharing)] = str(error)
    chains.sort(key=lambda chain: (chain.date, chain.asset))
    return {chain: " ".join(digests[chain.date, chain.asset]) for chain in chains}, unreadable


def _store(chains: dict["Chain", str], settings: "Settings", writer: "ArchiveWriter") -> list["Outcome"]:
    from lvdist.archive import ASSET_CHUNK
    from lvdist.archive.cell import admitted
    from lvdist.archive.stored import Holdings

    outcomes: list[Outcome] = []
    batch: list[Cell] = []
    location, numbering = writer.store.location, writer.layout.numbering
    try:
        for chain in with_progress(list(chains), "Calibrating"):
            cell = admitted(_calibrated(chain, settings, chains[chain]), location, numbering)
            batch.append(cell)
            outcomes.append(cell.outcome)
            notes = dict.fromkeys([*chain.notes, *cell.notes])
            before = (
                Holdings(location).look_up([(cell.date.date(), cell.asset)])
                if cell.status == "failed"
                else {}
            )
            if any(stored.status != "failed" for stored in before.values()):
                notes["this run failed, so the surface stored earlier is kept"] = None
            for note in notes:
                warn(f"note: {cell.date:%Y-%m-%d} {cell.asset}: {note}")
            if len(batch) == ASSET_CHUNK:
                full, batch = batch, []
                writer.write(full)
    finally:  # after Ctrl-C too
        writer.write(batch)
    return outcomes


def _calibrated(chain: "Chain", settings: "Settings", source_digest: str) -> "Cell":
    from lvdist.archive import cell_from, failed_cell, identify
    from lvdist.inverse.calibrate import calibrate

    try:
        return cell_from(calibrate(chain, settings), *identify(chain, settings, source_digest))
    except Exception as error:  # whatever it is, the other cells go on
        kind = "" if isinstance(error, LvdistError) else f"unexpected {type(error).__name__}: "
        return failed_cell(chain.date, chain.asset, f"{kind}{error}")


def _as_json(cell: "Outcome") -> dict[str, Any]:
    figures = {"expiries": cell.expiries, **dataclasses.asdict(cell.figures), "atm_vol_1m": cell.atm_vol_1m}
    return {
        "date": f"{cell.date:%Y-%m-%d}",
        "asset": cell.asset,
        "status": str(cell.status),
        "message": cell.message,
        "doubts": int(cell.doubts),
        "method": cell.method,
        **{name: json_ready(value) for name, value in figures.items()},
        "set_aside": dict(cell.set_aside),
        "notes": list(cell.notes),
    }
