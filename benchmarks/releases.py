"""This install's speed over another's, on a real index chain and a real book of stocks.

    python -m benchmarks.releases OTHER_PYTHON

Both run at once on one core, so that whatever else slows the machine slows them alike.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.fits import market_folder

DAY, ROUNDS = "2026-08-21", 5
FIT_ON_REQUEST = """
import sys, time, timeit, lvdist
chain = lvdist.read_quotes(sys.argv[1])[0]
for _ in sys.stdin:
    print(sorted(timeit.repeat(lambda: lvdist.calibrate(chain), timer=time.process_time, number=1))[2])
"""


def index_chain(pythons: list[str], file: Path) -> np.ndarray:
    """(turn, install): the median seconds of five fits."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    fitters = [subprocess.Popen([python, "-uP", "-c", FIT_ON_REQUEST, file], **pipes) for python in pythons]

    def ask(fitter: subprocess.Popen) -> float:
        fitter.stdin.write("\n")
        return float(fitter.stdout.readline())

    times = np.array([[ask(fitter) for fitter in fitters] for _ in range(1 + 6 * ROUNDS)])
    for fitter in fitters:
        fitter.communicate()
    return times[1:]


def command(pythons: list[str], files: list[Path]) -> list[float]:
    """Each install's processor seconds for `lvdist calibrate` into a new archive."""
    with tempfile.TemporaryDirectory() as folder:
        archives = [Path(folder, str(number)) for number in range(len(pythons))]
        runs = [
            subprocess.Popen(
                [python, "-P", "-m", "lvdist", "calibrate", *files, "--date", DAY, "--archive", archive],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            for python, archive in zip(pythons, archives, strict=True)
        ]
        seconds = [sum(os.wait4(run.pid, 0)[2][:2]) for run in runs]
        assert all((archive / "local_vol").exists() for archive in archives)
    return seconds


def show(what: str, times: np.ndarray) -> None:
    (ours, theirs), ratio = np.median(times, axis=0), np.median(times[:, 1] / times[:, 0])
    print(f"{what}: {1e3 * ours:,.1f} ms against {1e3 * theirs:,.1f} ms, {ratio:.2f} times as fast")


def main(other: str) -> None:
    if not (market := market_folder()):
        sys.exit("set LVDIST_MARKET_DATA")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    pythons, files = [sys.executable, other], sorted((market / "book" / DAY).glob("*.json.gz"))
    show("SPX", index_chain(pythons, market / "plain" / "spx-2023-02-17.csv.gz"))
    command(pythons, files)  # any kernels still to compile
    rounds = [[command(pythons, chosen) for chosen in (files, files[:1])] for _ in range(ROUNDS)]
    whole, start = np.swapaxes(rounds, 0, 1)
    show(f"{len(files)} stocks, from disk to archive", whole)
    show("  each after the first", (whole - start) / (len(files) - 1))


if __name__ == "__main__":
    main(*sys.argv[1:])
