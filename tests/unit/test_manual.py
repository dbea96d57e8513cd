import doctest
import re

import pytest

import stratawise
from helpers import REPOSITORY
from stratawise import api


def test_the_python_examples_run(monkeypatch):
    monkeypatch.chdir(REPOSITORY)
    text = (REPOSITORY / "docs/python.md").read_text().replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, "python.md", "python.md", 0)
    result = doctest.DocTestRunner().run(examples)
    assert result.attempted > 8 and not result.failed


def test_every_public_name_can_be_imported():
    assert all(getattr(stratawise, name) for name in stratawise.__all__)
    assert issubclass(stratawise.StratawiseError, Exception)


def test_each_public_function_has_an_example_that_runs():
    for name in ("krige", "stratify", "allocate", "select", "estimate"):
        (examples,) = doctest.DocTestFinder().find(getattr(api, name), extraglobs=vars(api))
        result = doctest.DocTestRunner().run(examples)
        assert result.attempted and not result.failed


@pytest.mark.parametrize(
    "page",
    [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))],
    ids=lambda page: page.name,
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
