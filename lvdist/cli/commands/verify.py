"""`lvdist verify`: check that an archive holds what was written to it."""

import json
from functools import partial
from typing import Annotated

import typer

from lvdist.cli import archive_flags
from lvdist.cli.progress import warn, with_progress
from lvdist.cli.summary import print_list, printable
from lvdist.wording import counted

_ADVICE = """\
If you have a copy of the archive, restore from it first. Otherwise `lvdist verify --repair` marks the
damaged cells as failed, so that nobody prices off them."""
_REPAIRED = "The damaged cells are now marked as failed: `lvdist backfill` or `lvdist calibrate` redoes them."


def command(
    archive: archive_flags.Archive,
    mend: Annotated[
        bool, typer.Option("--repair", help="Mark damaged cells as failed, so that a backfill redoes them.")
    ] = False,
    as_json: archive_flags.AsJson = False,
) -> None:
    """Finish any interrupted write, then check every cell against its checksum. Exits 1 on damage."""
    from lvdist.archive.verify import repair, verify

    recovered = archive_flags.finish_interrupted_write(archive)
    progress = partial(with_progress, doing="Checking days")
    found = repair(archive, progress, warn) if mend else verify(archive, progress)
    cells = [{"date": f"{date:%Y-%m-%d}", "asset": asset} for date, asset in found.cells]
    files = sorted([*found.chunks, *found.metadata, *found.revisions])
    if as_json:
        document = {
            "archive": archive,
            "cells_checked": found.checked,
            "damaged_cells": cells,
            "damaged_files": files,
            "recovered": recovered,
            "repaired": mend and not found.is_sound,
        }
        print(json.dumps(document, indent=2))
    else:
        damage = f"{counted(len(cells), 'cell')} and {counted(len(files), 'file')} damaged"
        verdict = "all sound" if found.is_sound else damage
        print(f"{counted(found.checked, 'cell')} checked in {printable(archive)}: {verdict}")
        rest = ": --json lists them"
        print_list("Files that cannot be read:", files, rest=rest)
        print_list("Cells that are not as written:", [" ".join(cell.values()) for cell in cells], rest=rest)
        if not found.is_sound:
            print(f"\n{(_REPAIRED if cells else 'The files are mended.') if mend else _ADVICE}")
    if not (found.is_sound or mend):
        raise typer.Exit(1)
