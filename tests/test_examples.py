"""Every code block of the README and the manual runs, and every gallery script draws its picture."""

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

pytestmark = pytest.mark.example


def run(script, folder):
    command = [sys.executable, "-X", "utf8", "-W", "error::RuntimeWarning", "-W", "error::UserWarning", str(script)]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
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


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_a_gallery_script_draws_its_picture(script, tmp_path):
    run(script, tmp_path)
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000
