"""Every link within the documentation leads somewhere, and the README's example works."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests import flights

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()


def test_the_readmes_question(stack):
    stack.produce(topic := stack.topic(), flights.messages()[:2000])
    script = re.search(r"```sh\n(curl.*?)```", PAGES[0].read_text(), re.DOTALL)[1]
    script = script.replace("http://127.0.0.1:8000", stack.url).replace('"flights"', f'"{topic}"')
    script = script.replace(".venv/bin/histream show", f"{sys.executable} -P -m service show --url {stack.url}")
    output = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, check=True).stdout
    for origin, late in flights.frame()[:2000].query("arr_delay > 15").origin.value_counts().items():
        assert re.search(rf"^{origin},{late}\b", output, re.MULTILINE), output
