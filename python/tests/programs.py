"""Runs Python programs that use the emitter as real processes."""

import contextlib
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

from conftest import until

import runfeed

PRELUDE = "import asyncio, os, sys, threading, time\nimport runfeed\nRUN = os.environ['RUN']\n"


class Program:
    """Writes `source` as agent.py and starts it, or starts `python *command` beside it."""

    def __init__(self, directory, env, source, command=("agent.py",), **options):
        (directory / "agent.py").write_text(PRELUDE + textwrap.dedent(source))
        self.log = directory / "output.log"
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-u", *command],
                cwd=directory,
                env={**env, "PYTHONPATH": str(Path(runfeed.__file__).resolve().parents[1])},
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
                # A shell ignores SIGINT in its background jobs, and their children inherit that.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
                **options,
            )

    @property
    def output(self):
        return self.log.read_text()

    def wait_for(self, text):
        until(lambda: text in self.output or self.process.poll() is not None)
        assert text in self.output

    def resume(self):
        """Lets the program past an `input()`."""
        self.process.stdin.write(b"\n")
        self.process.stdin.flush()

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)

    def finish(self, code=0):
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(60)
        assert self.process.returncode == code, self.output
        return self.output

    def kill(self):
        """Ends the program and whatever it forked."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.stdin.close()
        self.process.wait()
