import re

from conftest import ROOT


def snippets_of(page):
    """The Python blocks of a Markdown page."""
    return re.findall(r"^```python\n(.*?)^```$", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
