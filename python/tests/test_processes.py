"""The emitter under what Python processes do. Each test runs a real program against the real server."""

import signal
import socket

import httpx
import pytest
from breakable_proxy import BreakableProxy
from conftest import until
from programs import Program


@pytest.fixture
def proxy(server):
    started = BreakableProxy(server.port)
    yield started
    started.close()


@pytest.fixture
def start(server, proxy, run_id, tmp_path):
    programs = []

    def start(source, **options):
        programs.append(Program(tmp_path, {**server.env, "RUNFEED_URL": proxy.url, "RUN": run_id}, source, **options))
        return programs[-1]

    yield start
    for program in programs:
        program.kill()


@pytest.fixture
def stored(server, run_id):
    """A run's events: the text of each delta, and the type of any other."""

    def stored(suffix=""):
        page = server.request("GET", f"/v1/runs/{run_id}{suffix}/events?coalesce=0&limit=1000").json()
        events = page.get("data", [])
        while page.get("next_after"):
            after = page["next_after"]
            page = server.request("GET", f"/v1/runs/{run_id}{suffix}/events?coalesce=0&limit=1000&after={after}").json()
            events += page["data"]
        return [event["data"]["text"] if event["type"] == "text.delta" else event["type"] for event in events]

    return stored


def completed(*texts):
    return ["run.started", *map(str, texts), "run.completed"]


def test_threads_share_a_run_and_keep_their_own_order_and_span(start, server, run_id):
    start("""
        sys.setswitchinterval(1e-5)
        def work(run, name):
            with run.step(name):
                for n in range(300):
                    run.text(f"{name}:{n}") if n % 7 else run.emit("text.delta", {"text": f"{name}:{n}"})
                    if n % 100 == 0:
                        run.flush()
        with runfeed.connect() as feed, feed.run(RUN) as run:
            threads = [threading.Thread(target=work, args=(run, name)) for name in "abcdef"]
            [thread.start() for thread in threads]
            [thread.join() for thread in threads]
    """).finish()
    deltas = [event for event in server.events(run_id) if event["type"] == "text.delta"]
    for name in "abcdef":
        own = "".join(event["data"]["text"] for event in deltas if event["context"]["node"] == name)
        assert own == "".join(f"{name}:{n}" for n in range(300))


def test_a_forked_child_neither_repeats_nor_ends_its_parents_run(start, proxy, stored):
    program = start("""
        with runfeed.connect() as feed, feed.run(RUN) as run:
            run.flush()
            print("connected"); input()
            run.text("unsent at the fork")
            if (child := os.fork()) == 0:
                with feed.run(RUN + "-child") as own:
                    own.text("child")
                    print("forked")
                sys.exit()  # Unwinds through the parent's blocks.
            assert os.waitpid(child, 0)[1] == 0
            run.text("parent")
    """)
    program.wait_for("connected")
    proxy.go_down()
    program.resume()
    program.wait_for("forked")
    proxy.restore()
    program.finish()
    assert stored() == completed("unsent at the fork", "parent")
    assert stored("-child") == completed("child")


def test_children_write_to_an_inherited_run_while_a_thread_of_the_parent_does(start, stored):
    start("""
        with runfeed.connect() as feed, feed.run(RUN) as run:
            run.flush()
            forked = threading.Event()
            def chatter():
                count = 0
                while not forked.wait(0.001):
                    run.text(f"parent {count}")
                    count += 1
            thread = threading.Thread(target=chatter)
            thread.start()
            for n in range(5):
                if (child := os.fork()) == 0:
                    run.text(f"child {n}")
                    run.emit("text.delta", {"text": f"child {n} again"})
                    run.flush()
                    os._exit(0)
                assert os.waitpid(child, 0)[1] == 0
            forked.set()
            thread.join()
    """).finish()
    events = stored()
    assert [text for text in events if "child" in text] == [
        f"child {n}{end}" for n in range(5) for end in ("", " again")
    ]
    parents = [text for text in events if "child" not in text]
    assert parents == completed(*(f"parent {n}" for n in range(len(parents) - 2)))


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_multiprocessing_child_sends_its_events_before_it_exits(start, stored, method):
    start(f"""
        import multiprocessing
        feed = runfeed.connect()
        def work():
            feed.attach(RUN).text("child")
        if __name__ == "__main__":
            with feed.run(RUN) as run:
                run.flush()
                child = multiprocessing.get_context({method!r}).Process(target=work)
                child.start()
                child.join()
    """).finish()
    assert stored() == completed("child")


def test_gunicorn_workers_use_a_preloaded_feed(start, stored):
    source = """
        feed = runfeed.connect()
        with feed.run(RUN) as run:
            run.text("master")
        def app(environ, respond):
            name = environ["PATH_INFO"][1:]
            with feed.run(f"{RUN}-{name}") as run:
                run.text(name)
            respond("204 No Content", [])
            return []
    """
    with socket.create_server(("127.0.0.1", 0)) as listener:
        # Each worker is replaced after two requests, so the master forks again and again.
        flags = f"--preload --workers 2 --max-requests 2 --bind fd://{listener.fileno()}"
        program = start(source, command=["-m", "gunicorn", *flags.split(), "agent:app"], pass_fds=[listener.fileno()])
        for n in range(5):
            httpx.get(f"http://127.0.0.1:{listener.getsockname()[1]}/{n}", timeout=60).raise_for_status()
    program.process.terminate()
    assert "Traceback" not in program.finish()
    assert stored() == completed("master")
    assert [stored(f"-{n}") for n in range(5)] == [completed(n) for n in range(5)]


@pytest.mark.slow
def test_celery_prefork_workers_use_the_feed_of_their_parent(start, stored):
    source = """
        import celery
        app = celery.Celery(broker="filesystem://")
        os.mkdir("queue")
        app.conf.broker_transport_options = {"data_folder_in": "queue", "data_folder_out": "queue"}
        feed = runfeed.connect()
        with feed.run(RUN) as run:
            run.text("parent")
        @app.task(name="work")
        def work(n):
            with feed.run(f"{RUN}-{n}") as run:
                run.text(str(n))
        for n in range(4):
            work.delay(n)
    """
    flags = "--app agent worker --pool prefork --concurrency 2 --without-mingle --without-gossip --without-heartbeat"
    program = start(source, command=["-m", "celery", *flags.split()])
    runs = lambda: [stored(f"-{n}") for n in range(4)]  # noqa: E731
    until(lambda: program.process.poll() is not None or all("run.completed" in events for events in runs()))
    assert runs() == [completed(n) for n in range(4)], program.output
    assert stored() == completed("parent")


@pytest.mark.slow
def test_a_run_outlives_a_blocked_event_loop(start, server, run_id, stored):
    program = start("""
        async def main():
            async with runfeed.connect_async() as feed, feed.run(RUN, idle_timeout=2) as run:
                run.text("before")
                input()
                run.text("after")
        asyncio.run(main())
    """)
    until(lambda: "before" in stored())
    # A run that begins later and gets no keep-alive shows when the timeout has passed.
    server.request("POST", "/v1/runs", json={"run_id": f"{run_id}-silent", "idle_timeout": 3}).raise_for_status()
    until(lambda: "run.failed" in stored("-silent"))
    program.resume()
    program.finish()
    assert stored() == completed("before", "after")


def test_the_blocking_api_works_inside_a_running_loop(start, server, run_id, stored):
    program = start("""
        async def cell():
            with runfeed.connect() as feed:
                with feed.run(RUN) as run:
                    run.text(run.ask("Which city?", request_id="city"))
                print([event.type for event in feed.events(RUN)][-1])
        asyncio.run(cell())
    """)
    until(lambda: "input.requested" in stored())
    server.request("POST", f"/v1/runs/{run_id}/inputs/city", json={"value": "Oslo"}).raise_for_status()
    assert program.finish() == "run.completed\n"
    assert stored() == completed("input.requested", "input.provided", "Oslo")


INTERRUPTED = {
    "working": """
        with runfeed.connect() as feed, feed.run(RUN) as run, run.step("work"):
            run.text("waiting")
            time.sleep(600)
    """,
    "asking": """
        with runfeed.connect() as feed, feed.run(RUN) as run, run.step("work"):
            run.text("waiting")
            run.ask("Anyone?")
    """,
    "emitting": """
        with runfeed.connect(max_buffer_bytes=50_000) as feed, feed.run(RUN) as run, run.step("work"):
            while True:
                run.ready()
                run.text("waiting")
    """,
    "awaiting": """
        async def main():
            async with runfeed.connect_async() as feed, feed.run(RUN) as run:
                with run.step("work"):
                    run.text("waiting")
                    await run.ask("Anyone?")
        asyncio.run(main())
    """,
}


@pytest.mark.parametrize("doing", INTERRUPTED)
def test_ctrl_c_closes_the_span_and_cancels_the_run(start, server, run_id, stored, doing):
    program = start(INTERRUPTED[doing])
    until(lambda: server.request("GET", f"/v1/runs/{run_id}").json().get("text"))
    program.interrupt()
    assert program.finish(-signal.SIGINT).endswith("KeyboardInterrupt\n")
    assert stored()[-2:] == ["step.failed", "run.cancelled"]


def test_a_run_goes_on_after_interruptions_at_any_moment(start, stored):
    """As in a notebook. An interrupted call may have taken its event or not, and any other has."""
    output = start("""
        import random, signal
        def interrupt(*_):
            raise KeyboardInterrupt
        signal.signal(signal.SIGALRM, interrupt)
        with runfeed.connect(max_buffer_bytes=20_000) as feed, feed.run(RUN) as run:
            n, doubtful = 0, []
            for _ in range(400):
                try:
                    signal.setitimer(signal.ITIMER_REAL, random.uniform(1e-6, 2e-4))
                    while True:
                        n += 1
                        run.ready()
                        run.text(str(n)) if n % 3 else run.emit("text.delta", {"text": str(n)})
                        if n % 20 == 0:
                            run.flush()
                except KeyboardInterrupt:
                    doubtful.append(n)
                if len(doubtful) % 10 == 0:
                    run.flush()
            run.flush()
            assert feed._core.buffered == 0
        print(*doubtful)
    """).finish()
    doubtful = [int(n) for n in output.split()]
    numbers = [int(text) for text in stored()[1:-1]]
    assert numbers == sorted(set(numbers))
    assert {*numbers, *doubtful} - {0} == set(range(1, doubtful[-1] + 1))


@pytest.mark.slow
def test_ctrl_c_ends_a_program_whose_server_is_down(start, proxy):
    program = start("""
        with runfeed.connect() as feed, feed.run(RUN) as run:
            print("connected"); input()
            run.text("a")
            print("flushing")
            run.flush()
    """)
    program.wait_for("connected")
    proxy.go_down()
    program.resume()
    program.wait_for("flushing")
    program.interrupt()
    assert "KeyboardInterrupt" in program.finish(-signal.SIGINT)


def test_a_cancelled_task_cancels_its_run_and_no_other(start, stored):
    output = start("""
        async def agent(feed, run_id, begun, go_on):
            async with feed.run(run_id) as run:
                with run.step("work"):
                    run.text("a")
                    begun.set()
                    await go_on.wait()
        async def main():
            async with runfeed.connect_async() as feed:
                begun, go_on = asyncio.Event(), asyncio.Event()
                tasks = [asyncio.create_task(agent(feed, RUN + end, begun, go_on)) for end in ("", "-twice", "-other")]
                await begun.wait()
                tasks[0].cancel()
                tasks[1].cancel()
                await asyncio.sleep(0)
                tasks[1].cancel()  # While it waits for its ending to be stored.
                go_on.set()
                await asyncio.wait(tasks)
                print([task.cancelled() for task in tasks])
        asyncio.run(main())
    """).finish()
    assert output == "[True, True, False]\n"
    assert stored() == stored("-twice") == ["run.started", "step.started", "a", "step.failed", "run.cancelled"]
    assert stored("-other") == completed("step.started", "a", "step.completed")


@pytest.mark.parametrize(("last_line", "code"), [("", 0), ("sys.exit(3)", 3), ("1 / 0", 1)])
def test_unsent_events_are_stored_at_exit(start, stored, last_line, code):
    start(f"""
        session = runfeed.connect().session(RUN)
        for n in range(500):
            session.text(str(n))
        {last_line}
    """).finish(code)
    assert stored() == ["session.started", *map(str, range(500))]


def test_a_thread_asks_a_question_after_the_main_thread_has_returned(start, server, run_id, stored):
    program = start("""
        feed = runfeed.connect()
        def agent():
            threading.main_thread().join()
            with feed.run(RUN) as run:
                run.text(run.ask("Which city?", request_id="city"))
        threading.Thread(target=agent).start()
    """)
    until(lambda: "input.requested" in stored())
    server.request("POST", f"/v1/runs/{run_id}/inputs/city", json={"value": "Oslo"}).raise_for_status()
    program.finish()
    assert stored() == completed("input.requested", "input.provided", "Oslo")


def test_an_async_feed_sends_at_exit_after_its_loop_has_closed(start, stored):
    output = start("""
        async def main():
            feed = await runfeed.connect_async()
            feed.session(RUN).text("a")
        asyncio.run(main())
    """).finish()
    assert (output, stored()) == ("", ["session.started", "a"])


def test_exit_with_the_server_down_gives_up_and_says_so(start, proxy):
    program = start("""
        feed = runfeed.connect(exit_timeout=0.3)
        print("connected"); input()
        feed.attach(RUN).text("a")
    """)
    program.wait_for("connected")
    proxy.go_down()
    program.resume()
    assert "1 event is unacknowledged" in program.finish()


@pytest.mark.parametrize("fault", ["outage", "lost answer"])
def test_each_event_is_stored_once_through_a_fault(start, proxy, stored, fault):
    program = start("""
        with runfeed.connect() as feed, feed.run(RUN) as run:
            for n in range(300):
                run.text(str(n)) if n % 7 else run.emit("text.delta", {"text": str(n)})
                if n == 100:
                    run.flush()
                if n in (100, 200):
                    print("at", n); input()
            print("at the end")
    """)
    program.wait_for("at 100")
    proxy.go_down() if fault == "outage" else proxy.drop_replies()
    program.resume()
    until(lambda: proxy.refused > 2 if fault == "outage" else proxy.dropped and "101" in stored())
    program.resume()
    program.wait_for("at the end")
    proxy.restore()
    program.finish()
    assert stored() == completed(*range(300))


def test_the_buffer_refuses_events_beyond_its_bound_and_loses_none(start, proxy, stored):
    program = start("""
        with runfeed.connect(max_buffer_bytes=100_000) as feed, feed.run(RUN) as run:
            run.flush()
            print("connected"); input()
            try:
                for taken in range(1000):
                    run.text("é" * 500)
            except runfeed.BufferFullError:
                print(taken, "taken")
            run.ready()
            run.text("after")
    """)
    program.wait_for("connected")
    proxy.go_down()
    program.resume()
    program.wait_for("taken")
    proxy.restore()
    taken = int(program.finish().split()[1])
    assert 80 <= taken <= 100, "Each delta is 1,000 bytes."
    assert stored() == completed(*["é" * 500] * taken, "after")
