"""The manual's links, and what its text says of its examples. The site's build runs them all."""

import re
import subprocess
import tomllib

import pytest

from adaptive_rtr.accuracy import rule, stopping, target
from adaptive_rtr.core import radius

from .pages import ROOT, blocks, page_id, python_code, run_here, run_in_new_process

README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, *sorted(DOCS.glob("*.md"))]
#: A Markdown link to a local file: its path and its anchor, either of which may be empty.
LINK = re.compile(r"\]\((?!http)([^)#]*)#?([^)]*)\)")
NUMBER = re.compile(r"-?\d[\d.]*(?:e-\d+)?")


@pytest.mark.parametrize("page", [*PAGES, *ROOT.glob("case_studies/*/README.md")], ids=page_id)
def test_links_point_to_existing_files_and_headings(page):
    for address, anchor in LINK.findall(page.read_text(encoding="utf-8")):
        path = page.parent / address if address else page
        assert path.exists(), address
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if python_code(page)], ids=page_id)
def test_python_blocks_run_in_a_new_process(page, empty_folder):
    """The site runs all pages in one process, where one could lean on another's imports."""
    run_in_new_process(python_code(page))


def test_the_readme_shows_what_the_demo_prints(empty_folder):
    [shown] = [code for language, _, code in blocks(README) if language == "text"]
    printed = subprocess.check_output(["rtr-logit", "demo"], encoding="utf-8")
    assert NUMBER.sub("", shown).split() == NUMBER.sub("", printed).split()
    # Another processor may round otherwise, and so end on other draws.
    expected = pytest.approx([*map(float, NUMBER.findall(printed))], rel=0.02, abs=0.002)
    assert [*map(float, NUMBER.findall(shown))] == expected


def test_the_survey_tutorial_reads_its_results_rightly(empty_folder):
    names = run_here(python_code(DOCS / "tutorial-survey.md"))
    mixed, time = names["mixed"], names["mixed"].wtp("price").loc["time"]
    assert mixed.converged and 385 < mixed.llf - names["multinomial"].llf < 390
    assert mixed.distributions().share_positive["change"] == pytest.approx(1 / 5, abs=0.02)
    quoted = pytest.approx([-28, -11, -4, -30], abs=0.9)
    assert time[["q25", "median", "q75", "estimate"]].tolist() == quoted
    assert mixed.shares(names["after"]).share["express"] == pytest.approx(1 / 2, abs=0.05)
    gain = mixed.welfare(names["before"], names["after"], price="price").estimate.item()
    assert 9 < gain < 10


def test_the_objective_tutorial_reads_its_results_rightly(empty_folder):
    names = run_here(python_code(DOCS / "tutorial-objective.md"))
    result = names["result"]
    assert result.success and result.validation.success
    assert result.x.tolist() == pytest.approx([86, 75], rel=0.02)
    assert names["flows"].mean() - result.x[0] == pytest.approx(6, abs=0.5)


@pytest.mark.slow
def test_the_simulator_tutorial_reads_its_results_rightly(empty_folder):
    names = run_here(python_code(DOCS / "tutorial-simulator.md"))
    assert names["result"].success and names["result"].nfev <= 2000
    assert list(names["result"].x) == names["choice"].x == [3, 4, 6]


def test_the_algorithms_constants_are_those_of_the_code():
    table = re.findall(r"\| ([\d.]+) \| `([A-Z_]+)` \|", (DOCS / "method.md").read_text("utf-8"))
    in_code = vars(radius) | vars(rule) | vars(stopping) | vars(target)
    assert len(table) == 14
    assert [float(value) for value, _ in table] == [in_code[name] for _, name in table]


def test_the_citation_names_the_current_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
