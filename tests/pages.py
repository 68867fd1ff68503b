"""Reading and running the code blocks of a manual's page."""

import re
import runpy
import subprocess
import sys
import warnings
from pathlib import Path

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
TITLE = re.compile(r'title="([^"]+)"')


def page_id(page):
    return str(page.relative_to(ROOT))


def blocks(page):
    """Return the language, the options and the code of each fenced block."""
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def python_code(page):
    """Return the Python that a reader would run. It first saves the files that they would."""
    found = [(options, code) for kind, options, code in blocks(page) if kind == "python"]
    script = "".join(code for options, code in found if not options)
    titled = [(title[1], code) for options, code in found if (title := TITLE.search(options))]
    saving = (f"__import__('pathlib').Path({k!r}).write_text({v!r}, 'utf-8')\n" for k, v in titled)
    return script and "".join(saving) + script


def run_here(code):
    """Run a script in this process, and return its variables."""
    Path("page.py").write_text(code, encoding="utf-8")
    with warnings.catch_warnings(action="default"):
        return runpy.run_path("page.py", run_name="__main__")


def run_in_new_process(code):
    Path("page.py").write_text(code, encoding="utf-8")
    subprocess.run([sys.executable, "page.py"], check=True)
