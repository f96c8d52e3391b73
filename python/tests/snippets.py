import ast
import asyncio
import re

from conftest import ROOT


def snippets_of(page):
    """The Python blocks of a Markdown page."""
    return re.findall(r"^```python\n(.*?)^```$", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def run_framework_snippet(marker, run_id, **names):
    """Runs the frameworks page's block that has `marker`, given the reader's own `names`. Returns all its names."""
    [code] = [code for code in snippets_of("docs/reference/python-frameworks.md") if marker in code]
    code = code.replace("feed.run()", 'feed.run("run_42")').replace("run_42", run_id)
    # Only a block that awaits gives a coroutine.
    if coroutine := eval(compile(code, marker, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), names):
        asyncio.run(coroutine)
    return names
