"""An archive on S3, served by moto on loopback."""

import signal
import threading
import time

import fsspec
import pytest
import s3fs
import xarray as xr
from moto.server import ThreadedMotoServer

import lvdist
from lvdist.archive import ArchiveWriter, read_summary, recover, remote_store
from lvdist.errors import ArchiveError
from tests.archive import actors
from tests.archive.samples import NEW, OLD, cell, fit, vol_of, write

DAY = "2025-02-11"


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint, nowhere = "http://{}:{}".format(*server.get_host_and_port()), tmp_path_factory.mktemp("aws")
    values = {
        **dict.fromkeys(["AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"], endpoint),
        **dict.fromkeys(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"], "testing"),
        **dict.fromkeys(["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"], str(nowhere / "none")),
        **dict.fromkeys(["NO_PROXY", "no_proxy"], "127.0.0.1"),
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in values.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        fsspec.filesystem("s3").mkdir("desk")
        yield values
    server.stop()


@pytest.fixture(scope="module")
def url(environment):
    write("s3://desk/surfaces.zarr", cell(DAY, "FIRST"), cell("2025-02-10", "FIRST"))
    return "s3://desk/surfaces.zarr"


@pytest.mark.filterwarnings("error::UserWarning")
def test_it_reads_like_a_folder(url):
    assert xr.open_zarr(url).knots.sel(date="2025-02-10", asset="FIRST") == len(fit().expiries)
    surface = lvdist.open_archive(url).lvdist.surface("2025-02-10", "FIRST")
    assert surface.price(0.1, 100) == fit().surface.price(0.1, 100)
    assert not fsspec.filesystem("s3").exists(f"{url}/_lvdist/lock")


@pytest.mark.parametrize(("key", "vol", "grows"), [("knot_vol/", NEW, False), ("zarr.json", OLD, True)])
def test_the_next_command_finishes_a_killed_write(url, environment, key, vol, grows):
    def shown():
        return read_summary(url, [], first=DAY)["asset"].tolist()

    cells = [cell(DAY, "MORE" if grows else "FIRST", vol)]
    assert actors.exit_code(actors.write_to_s3_and_die, url, cells, key, environment) == -signal.SIGKILL
    assert shown() == ["FIRST"] * grows
    assert recover(url) and vol_of(url, DAY, cells[0].asset) == vol


def test_a_live_writer_keeps_its_lease_for_longer_than_a_term(url, monkeypatch):
    monkeypatch.setattr(remote_store, "LEASE_SECONDS", 3.0)
    said, entered = [], threading.Event()

    def second():
        with ArchiveWriter(url, said.append):
            entered.set()

    waiter = threading.Thread(target=second)
    with ArchiveWriter(url):
        waiter.start()
        while not said and waiter.is_alive():
            time.sleep(0.05)
        assert not entered.wait(3.5)
    waiter.join(actors.WAIT)
    assert "waiting for the lock" in said[0] and entered.is_set()


def test_a_writer_that_lost_its_lease_writes_nothing(url, monkeypatch):
    with monkeypatch.context() as paused:
        paused.setattr(remote_store, "LEASE_SECONDS", 0.01)
        paused.setattr(remote_store.S3Store, "_keep_lease", lambda *_: None)
        sleeper = ArchiveWriter(url).__enter__()
    write(url)
    monkeypatch.setattr(remote_store, "LEASE_SECONDS", 0.01)
    with pytest.raises(ArchiveError, match="another took the lock"):
        sleeper.write([cell("2025-02-09", "FIRST")])
    sleeper.__exit__()
    assert not recover(url) and read_summary(url, [], last="2025-02-09").empty


def test_a_foreign_prefix_and_a_missing_bucket_are_refused(environment):
    bucket = fsspec.filesystem("s3", use_listings_cache=False)
    bucket.pipe("desk/papers/thesis.txt", b"mine")
    with pytest.raises(ArchiveError, match="not an lvdist archive"):
        write("s3://desk/papers", cell(DAY, "ABC"))
    assert bucket.find("desk/papers") == ["desk/papers/thesis.txt"]
    with pytest.raises(ArchiveError, match="bucket does not exist"):
        write("s3://absent/surfaces.zarr", cell(DAY, "ABC"))
