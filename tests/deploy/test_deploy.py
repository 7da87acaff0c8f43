"""The files of deploy/ are valid, and their commands work as local processes.

Only places change: a container's name becomes 127.0.0.1, its port a free one, and its folders temporary ones.
"""

import base64
import datetime as dt
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx
import pytest
import yaml
from distributed.security import Security

from tests.flows.books import DAYS, all_ok, deliver, edit, make_book, statuses
from tests.processes import Process, answers, clean_environment, free_port, have_ended, until

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def document(name: str) -> dict:
    return yaml.safe_load((DEPLOY / name).read_text())


def instructions(verb: str) -> list[list[str]]:
    lines = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith(f"{verb} ")]


def image_environment(folder: Path) -> dict[str, str]:
    pairs = (pair.split("=", 1) for line in instructions("ENV") for pair in line)
    return clean_environment(folder) | {name: value for name, value in pairs if not value.startswith("/")}


def replaced(text: str, places: dict[str, object]) -> str:
    return re.sub("|".join(map(re.escape, places)), lambda found: str(places[found[0]]), text)


class Api:
    def __init__(self, url: str, auth: str = "") -> None:
        self._url, self._headers = url, {"Authorization": "Basic " + base64.b64encode(auth.encode()).decode()}

    def post(self, path: str, **body):
        answer = httpx.post(self._url + path, json=body, headers=self._headers, timeout=120, trust_env=False)
        return answer.raise_for_status().json()

    def ended(self, run: dict, *needed: Process) -> str:
        ending = {"any_": ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]}
        wanted = {"id": {"any_": [run["id"]]}, "state": {"type": ending}}
        return until(lambda: self.post("/flow_runs/filter", flow_runs=wanted), *needed)[0]["state_type"]


@pytest.mark.parametrize("name", ["compose.yaml", "compose.tls.yaml"])
def test_compose_files_follow_the_specification(name):
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    result = subprocess.run([*check, DEPLOY / name], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_ports_are_on_loopback_and_no_password_has_a_default():
    services = document("compose.yaml")["services"].values()
    assert [port for service in services for port in service.get("ports", [])] == ["127.0.0.1:4200:4200"]
    settings = [pair for service in services for pair in service.get("environment", {}).items()]
    secrets = [value for name, value in settings if re.search("PASSWORD|AUTH", name)]
    assert len(secrets) == 4
    assert all(re.fullmatch(r"\$\{\w+:\?[^}]+\}", secret) for secret in secrets)


def test_the_image_is_not_root_and_copies_what_exists():
    assert instructions("USER") == [["1000"]]
    sources = [path for line in instructions("COPY") if "--from=build" not in line for path in line[:-1]]
    admitted = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    assert [path for path in sources if not (ROOT / path).exists() or f"!{path}" not in admitted] == []


def test_the_compose_stack_serves_a_book_with_a_password_and_tls(tmp_path):
    today = dt.datetime.now(dt.UTC).date()
    missed = [today - dt.timedelta(days=back) for back in (3, 2)]
    book = make_book(tmp_path, "A", missed)
    edit(book, "XNYS", "24/7")
    hour = (dt.datetime.now(ZoneInfo("Asia/Tokyo")).hour + 12) % 24
    edit(
        book, '"30 18 * * 1-5"\ntimezone = "America/New_York"', f'"30 {hour} * * *"\ntimezone = "Asia/Tokyo"'
    )
    keys = Security.temporary()
    for name, text in {
        "ca.pem": keys.tls_ca_file,
        "dask.pem": keys.tls_client_cert,
        "dask.key": keys.tls_client_key,
    }.items():
        (tmp_path / name).write_text(text)

    chosen = {"PREFECT_AUTH": "desk:hush", "LVDIST_WORKERS": "1"}
    api_port, dask_port = free_port(), free_port()
    places = {"--host prefect": "--host 127.0.0.1", "--host scheduler": "--host 127.0.0.1"}
    places |= {"prefect:4200": f"127.0.0.1:{api_port}", "scheduler:8786": f"127.0.0.1:{dask_port}"}
    places |= {"4200": api_port, "8786": dask_port, "/data": tmp_path, "/certificates": tmp_path}
    services, tls = (document(name)["services"] for name in ("compose.yaml", "compose.tls.yaml"))

    def local(text: str) -> str:
        return replaced(re.sub(r"\$\{(\w+):[^}]*\}", lambda found: chosen[found[1]], text), places)

    def up(name: str) -> Process:
        settings = services[name].get("environment", {}) | tls.get(name, {}).get("environment", {})
        # Prefect's own SQLite stands in for Postgres.
        settings = {key: local(text) for key, text in settings.items() if text and "DATABASE" not in key}
        command = shlex.split(local(shlex.join(services[name]["command"])))
        return stack.enter_context(Process(command, tmp_path, image_environment(tmp_path) | settings))

    with ExitStack() as stack:
        parts = [up(name) for name in ("prefect", "scheduler", "worker")]
        url = f"http://127.0.0.1:{api_port}/api"
        until(lambda: answers(f"{url}/health"), *parts)
        health_check = local(services["prefect"]["healthcheck"]["test"][-1])
        subprocess.run([sys.executable, "-c", health_check], check=True, env={})
        with pytest.raises(httpx.HTTPStatusError, match="401"):
            Api(url, "desk:wrong").post("/flow_runs/filter")
        parts.append(serving := up("book"))
        api = Api(url, chosen["PREFECT_AUTH"])

        start_up = {"deployment_id": {"is_null_": False}, "state": {"type": {"not_any_": ["SCHEDULED"]}}}
        (catching_up,) = until(lambda: api.post("/flow_runs/filter", flow_runs=start_up), *parts)
        assert api.ended(catching_up, *parts) == "COMPLETED", serving.output
        assert statuses(book) == all_ok("A", missed)
        assert "tls://" in parts[1].output
        assert parts[0].listening_hosts() | parts[1].listening_hosts() | parts[2].listening_hosts() == {
            "127.0.0.1"
        }

        waiting = {"state": {"type": {"any_": ["SCHEDULED"]}}}
        tonight = until(lambda: api.post("/flow_runs/filter", flow_runs=waiting), *parts)[0]
        when = dt.datetime.fromisoformat(tonight["expected_start_time"]).astimezone(ZoneInfo("Asia/Tokyo"))
        assert ((when.hour, when.minute), tonight["parameters"]["trigger"]) == ((hour, 30), "schedule")

        # Bring that run forward to now.
        deliver(book, "A", today - dt.timedelta(days=1))
        now = {"scheduled_time": dt.datetime.now(dt.UTC).isoformat()}
        parameters = tonight["parameters"] | {"date": str(today - dt.timedelta(days=1))}
        path = f"/deployments/{tonight['deployment_id']}/create_flow_run"
        run = api.post(path, parameters=parameters, state={"type": "SCHEDULED", "state_details": now})
        assert api.ended(run, *parts) == "COMPLETED", serving.output
        assert statuses(book) == all_ok("A", [*missed, today - dt.timedelta(days=1)])
        assert len(api.post("/artifacts/filter")) == 2

        family = serving.family()
        serving.popen.terminate()
        assert serving.wait() == 0, serving.output
        until(lambda: have_ended(family))


def test_prefect_yaml_backfills_on_the_kubernetes_manifests_cluster(tmp_path):
    book = make_book(tmp_path, "A", DAYS[:2])
    manifest = document("dask-cluster.yaml")
    (scheduler,), (worker,) = (
        manifest["spec"][part]["spec"]["containers"] for part in ("scheduler", "worker")
    )
    service = manifest["spec"]["scheduler"]["service"]
    assert service["selector"]["dask.org/cluster-name"] == manifest["metadata"]["name"]
    assert {port["targetPort"] for port in service["ports"]} == {port["name"] for port in scheduler["ports"]}

    places = {
        "$(POD_IP)": "127.0.0.1",
        "$(DASK_WORKER_NAME)": "one",
        "8786": free_port(),
        "8787": free_port(),
    }
    api_port, address = free_port(), f"tcp://127.0.0.1:{places['8786']}"
    url = f"http://127.0.0.1:{api_port}/api"
    environment = image_environment(tmp_path) | {"PREFECT_API_URL": url, "LVDIST_BOOK": str(book)}
    manual = (ROOT / "docs" / "deploy.md").read_text()
    start_pool, deploy = (
        shlex.split(
            re.search(rf"^prefect [^\n]*{words}.*", manual, re.MULTILINE)[0].replace("deploy/", f"{DEPLOY}/")
        )
        for words in ("worker start", "deploy --all")
    )
    with ExitStack() as stack:

        def start(command: list, **settings: str) -> Process:
            return stack.enter_context(Process(command, tmp_path, environment | settings))

        parts = [
            start(["prefect", "server", "start", "--host", "127.0.0.1", "--port", api_port, "--no-services"]),
            start([replaced(word, places) for word in scheduler["args"]]),
            start([replaced(word, places) for word in worker["args"]], DASK_SCHEDULER_ADDRESS=address),
        ]
        probe = scheduler["readinessProbe"]["httpGet"]["path"]
        until(
            lambda: answers(f"http://127.0.0.1:{places['8787']}{probe}") and answers(f"{url}/health"), *parts
        )
        parts.append(start(start_pool, PREFECT_WORKER_QUERY_SECONDS="1"))
        api = Api(url)
        until(lambda: api.post("/work_pools/filter"), *parts)
        deploying = start(deploy)
        assert deploying.wait() == 0, deploying.output
        deployments = {deployment["name"]: deployment for deployment in api.post("/deployments/filter")}
        assert deployments["nightly"]["schedules"][0]["parameters"] == {"trigger": "schedule"}

        path = f"/deployments/{deployments['backfill']['id']}/create_flow_run"
        run = api.post(path, parameters={"scheduler": address, "first": str(DAYS[1])})
        assert api.ended(run, *parts) == "COMPLETED", parts[-1].output
    assert statuses(book) == all_ok("A", DAYS[1:2])
