"""The package works whenever gevent patches the process: before or after the import, `connect()` or a fork."""

import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from conftest import until
from programs import Program

PATCH = "from gevent import monkey; monkey.patch_all()\n"
CONNECT = "feed = runfeed.connect()\nwith feed.run(RUN) as run:\n    run.text('first')\n"
WORK = """
def work(name):
    with feed.run(f"{RUN}-{name}") as run:
        run.text(name)
        if name.startswith("ask"):
            answer = run.ask("Which?")
            runfeed.current_run().text(answer)
        else:
            import gevent.event
            heard = gevent.event.Event()
            run.signal.add_listener(lambda reason: heard.set())
            assert run.signal.wait(50) and heard.wait(10)

def app(environ, respond):
    try:
        work(environ["PATH_INFO"][1:])
    except runfeed.RunEndedError:
        pass
    respond("204 No Content", [])
    return []
"""
ALL_AT_ONCE = """
import gevent
gevent.joinall([gevent.spawn(app, {"PATH_INFO": f"/{name}"}, print) for name in %r], raise_error=True)
"""
UNTIL_THREADS_END = """
feed.close()
while any(thread.name.startswith("runfeed-") for thread in threading.enumerate()):
    time.sleep(0.01)
"""
NAMES = ["ask1", "ask2", "ask3", "stop1", "stop2"]


@pytest.fixture
def start(server, run_id, tmp_path):
    programs = []

    def start(source, **options):
        # The same program, patched before it imports runfeed.
        (tmp_path / "patched.py").write_text(PATCH + "from agent import app\n")
        programs.append(Program(tmp_path, {**server.env, "RUN": run_id}, source, **options))
        return programs[-1]

    yield start
    for program in programs:
        program.kill()
        print(program.output)


def talk_back(server, run_id):
    """Waits until all the runs are open at once, and then answers or cancels each."""

    def stored(name):
        wanted = "input.requested" if name.startswith("ask") else "text.delta"
        return [event for event in server.events(f"{run_id}-{name}") if event["type"] == wanted]

    events = {name: until(lambda name=name: stored(name), timeout=20)[0] for name in NAMES}
    for name, event in reversed(events.items()):
        path = f"inputs/{event['data']['request_id']}" if name.startswith("ask") else "cancel"
        body = {"value": name.upper()} if name.startswith("ask") else {}
        server.request("POST", f"/v1/runs/{run_id}-{name}/{path}", json=body).raise_for_status()


def assert_outcomes(server, run_id):
    runs = [server.summary(f"{run_id}-{name}") for name in NAMES]
    assert [(run["status"], run["text"]) for run in runs] == [
        ("completed", name + name.upper()) if name.startswith("ask") else ("cancelled", name) for name in NAMES
    ]
    assert server.summary(run_id)["text"] == "first"


@pytest.mark.parametrize(
    ("flags", "module"),
    [
        ("--preload", "agent"),
        pytest.param("--preload", "patched", marks=pytest.mark.slow),
        pytest.param("", "agent", marks=pytest.mark.slow),
    ],
)
def test_gunicorn(start, server, run_id, flags, module):
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(len(NAMES)) as pool:
        command = f"-m gunicorn {flags} -k gevent --bind fd://{listener.fileno()} {module}:app"
        program = start(CONNECT + WORK, command=command.split(), pass_fds=[listener.fileno()])
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        requests = [pool.submit(httpx.get, f"{url}/{name}", timeout=30) for name in NAMES]
        talk_back(server, run_id)
        assert [request.result().status_code for request in requests] == [204] * len(NAMES)
    program.process.terminate()
    assert "Traceback" not in program.finish()
    assert_outcomes(server, run_id)


@pytest.mark.slow
@pytest.mark.parametrize("opening", [PATCH + CONNECT, CONNECT + PATCH], ids=["imported", "connected"])
def test_a_patch_that_comes_late(start, server, run_id, opening):
    program = start(opening + WORK + ALL_AT_ONCE % NAMES + UNTIL_THREADS_END)
    talk_back(server, run_id)
    assert "Traceback" not in program.finish()
    assert_outcomes(server, run_id)


def test_threads_from_before_the_patch_import_nothing_to_make_their_hubs(start):
    source = PATCH + "import gevent\nbefore = set(sys.modules)\ngevent.get_hub()\nprint(set(sys.modules) - before)"
    assert start(source).finish().split()[-1] == "set()"


def test_a_feed_without_a_server_is_patched_after_a_fork(start):
    source = f"""
feed = runfeed.connect(handlers=[lambda event: print(event.type)])
if os.fork():
    os._exit(os.waitstatus_to_exitcode(os.wait()[1]))
{PATCH}
import gevent
run = feed.start(RUN)
gevent.spawn_later(0.2, lambda: feed.attach(RUN).cancel())
assert run.signal.wait(20)
feed.close()
"""
    assert start(source).finish().split()[-2:] == ["run.started", "run.cancelled"]
