"""Starts the real server, from the built dist, for the tests that ask for it."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
import uuid
from pathlib import Path
from urllib.parse import quote

import httpx
import pytest

ROOT = Path(__file__).resolve().parents[2]

# Neither the developer's own server nor a proxy may get the tests' traffic.
for name in list(os.environ):
    if name.startswith("RUNFEED_") or name.upper() in ("NATS_URL", "DATABASE_URL"):
        del os.environ[name]
os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1,localhost"
os.environ["PYDANTIC_AI_NO_VERSION_CHECK"] = "1"


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def until(condition, timeout=60):
    """Polls until `condition` gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Timed out waiting for {condition}"
        time.sleep(0.01)
    return value


class Server:
    """`runfeed up` with its own NATS and Postgres. After `stop()`, `start()` brings it back with its port and data."""

    api_key = "python-test-key"

    def __init__(self, **settings):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.directory = Path(tempfile.mkdtemp(prefix="runfeed-test-"))
        # Under root, Postgres runs as another user, who must reach its data.
        self.directory.chmod(0o755)
        self.settings = {
            "PORT": str(self.port),
            "RUNFEED_API_KEY": self.api_key,
            "RUNFEED_WEBHOOK_ALLOW_CIDRS": "127.0.0.0/8",
            **settings,
        }
        self.http = httpx.Client(
            base_url=self.url, headers={"authorization": f"Bearer {self.api_key}", "connection": "close"}, timeout=60
        )
        self.process = None

    @property
    def env(self):
        """The environment for a program that is to use this server."""
        return {**os.environ, "RUNFEED_URL": self.url, "RUNFEED_API_KEY": self.api_key}

    def start(self):
        log = self.directory / "output.log"
        with log.open("w") as output:
            self.process = subprocess.Popen(
                ["node", ROOT / "bin/runfeed.js", "up"],
                cwd=self.directory,
                env={**os.environ, **self.settings},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        until(lambda: self.process.poll() is not None or "API key" in log.read_text(), timeout=120)
        assert self.process.poll() is None, f"The server did not start:\n{log.read_text()}"

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait(60)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        self.stop()
        self.http.close()
        shutil.rmtree(self.directory, ignore_errors=True)

    def request(self, method, path, **options):
        """Gives the `httpx.Response`, whatever its status."""
        return self.http.request(method, path, **options)

    def summary(self, run_id):
        return self.request("GET", f"/v1/runs/{quote(run_id, safe='')}").raise_for_status().json()

    def events(self, run_id):
        """All that a run has stored, as dictionaries. A run that has not begun has none."""
        events, after = [], 0
        while after is not None:
            path = f"/v1/runs/{quote(run_id, safe='')}/events"
            response = self.request("GET", path, params={"after": after, "limit": 1000})
            if response.status_code == 404:
                break
            page = response.raise_for_status().json()
            events += page["data"]
            after = page["next_after"]
        return events


@pytest.fixture(scope="session")
def server():
    with Server() as started:
        yield started


@pytest.fixture
def run_id():
    return f"run_{uuid.uuid4().hex}"


@pytest.fixture
def feed(server):
    import runfeed

    connected = runfeed.connect(server.url, api_key=server.api_key)
    yield connected
    connected.close(timeout=30)


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes long by nature, so `.ci/run` leaves it to `.ci/run --all`")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that is skipped, as for a missing package")


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return refuse_skip((yield), collector.config)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return refuse_skip((yield), item.config)


def refuse_skip(report, config):
    if report.skipped and not hasattr(report, "wasxfail") and config.getoption("no_skips"):
        report.outcome, report.longrepr = "failed", f"No test may be skipped here. {report.longrepr[-1]}"
    return report
