import subprocess
import sys

HEAVY = {"numpy", "numba", "pandas", "scipy", "xarray", "zarr", "prefect", "dask", "pydantic", "matplotlib"}


def test_help_lists_the_commands_without_loading_a_heavy_package():
    command = [sys.executable, "-X", "importtime", "-m", "lvdist", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & HEAVY
    for name in ("demo", "calibrate", "nightly", "backfill", "serve", "status", "report", "paper"):
        assert f"\n  {name} " in done.stdout
