"""Every code block of the README and the manual runs, and every gallery script draws its picture."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if BLOCK.search(page.read_text("utf-8"))
]
SCRIPTS = [*sorted(ROOT.glob("examples/*.py")), *sorted(ROOT.glob("examples/papers/*.py"))]

pytestmark = pytest.mark.example


def run(script, folder, *flags):
    command = [sys.executable, "-X", "utf8", "-W", "error::RuntimeWarning", "-W", "error::UserWarning", str(script)]
    result = subprocess.run([*command, *flags], cwd=folder, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stderr


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path):
    # Under this guard, a page may start worker processes.
    blocks = "\n".join(BLOCK.findall(page.read_text("utf-8")))
    (tmp_path / "page.py").write_text(f"if __name__ == '__main__':\n    exec({blocks!r})\n", "utf-8")
    run(tmp_path / "page.py", tmp_path)
    if page.stem == "tutorial":
        shown = re.findall(r"\(tutorial/(\w+\.png)\)", page.read_text("utf-8"))
        assert sorted(shown) == sorted(picture.name for picture in tmp_path.glob("*.png"))


@pytest.mark.gallery
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_a_gallery_script_draws_its_pictures(script, tmp_path):
    run(script, tmp_path, *["--quick"] * (script.parent.name == "papers"))
    pictures = [*tmp_path.glob(f"{script.stem}.png"), *tmp_path.glob(f"{script.stem}_*.png")]
    assert pictures
    assert all(picture.stat().st_size > 10_000 for picture in pictures)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_a_gallery_script_starts_with_a_title_and_a_description(script):
    title, underline, blank, description, *_ = ast.get_docstring(ast.parse(script.read_text("utf-8"))).splitlines()
    assert (underline, blank) == ("=" * len(title), "")
    assert description
