"""Installs the package into new environments, away from the checkout, and runs an agent there."""

import os
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT

AGENT = """
import importlib.metadata, importlib.resources, sys
import runfeed

assert runfeed.__file__.startswith(sys.prefix), runfeed.__file__
assert importlib.resources.files("runfeed").joinpath("py.typed").is_file()
assert len([name for name in importlib.metadata.requires("runfeed") if "extra ==" not in name]) <= 3
with runfeed.connect() as feed:
    with feed.run(sys.argv[1]) as run:
        run.text("Installed")
    print(*(event.type for event in feed.events(run.id)))
try:
    import runfeed.langchain
except ImportError as error:
    print(error)
"""


def call(*command, cwd, env=os.environ):
    env = {name: value for name, value in env.items() if name != "PYTHONPATH" and not name.startswith("GIT_")}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(clone):
    # `build` makes the wheel from the source distribution, so that is checked too.
    call(sys.executable, "-m", "build", "--no-isolation", "python", cwd=clone)
    return next(clone.glob("python/dist/runfeed-*-py3-none-any.whl"))


def git_url(clone):
    call("git", "init", cwd=clone)
    call("git", "add", ".", cwd=clone)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    call("git", *identity, "commit", "-m", "Test", cwd=clone)
    return f"git+{clone.as_uri()}#subdirectory=python"


@pytest.mark.slow
@pytest.mark.parametrize("source", [wheel, git_url])
def test_installs_and_runs(source, tmp_path, server, run_id):
    clone, python = tmp_path / "clone", tmp_path / "venv/bin/python"
    shutil.copytree(ROOT / "python", clone / "python", ignore=shutil.ignore_patterns(".*", "dist", "__pycache__"))
    shutil.copy(ROOT / ".gitignore", clone)
    call(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=tmp_path)
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", source(clone), cwd=tmp_path)
    shutil.rmtree(clone)

    types, hint = call(python, "-I", "-c", AGENT, run_id, cwd=tmp_path, env=server.env).split("\n", 1)
    assert types == "run.started text.delta run.completed"
    assert server.summary(run_id)["text"] == "Installed"
    assert "pip install" in hint
