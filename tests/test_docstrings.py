"""`help(x)` is enough to use any public name."""

import inspect
import re

import pytest

import sionna_cp as cp

NAMES = sorted({*cp.__all__, "Link"} - {"__version__"})
# Users get these from functions, and never construct them.
RETURNED = {"ConformanceResult", "PaperResult", "Result", "SearchLimitError", "SearchResult"}


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_documents_its_arguments_and_has_an_example(name, repository):
    thing = getattr(cp, name)
    text = inspect.getdoc(thing)
    assert f"`{name}`" in (repository / "docs/api.md").read_text()
    assert re.search(r"^Examples\n-+\n.*>>> ", text, re.MULTILINE | re.DOTALL)
    if name in RETURNED:
        return
    documented = set(re.findall(r"^[\\*]*(\w+)(?: : |$)", text, re.MULTILINE))
    assert set(inspect.signature(thing).parameters) - {"kwargs"} <= documented
    if inspect.isfunction(thing):
        assert "\nReturns\n" in text
    elif hasattr(thing, "call"):
        assert "\nInput\n" in text and "\nOutput\n" in text
