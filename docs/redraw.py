"""Draw the pictures that are kept in the repository: those of the tutorial, and the overview in the README."""

import contextlib
import re
import runpy
from pathlib import Path

import matplotlib

DOCS = Path(__file__).resolve().parent

with contextlib.chdir(DOCS / "tutorial"), matplotlib.rc_context({"savefig.dpi": 80}):
    blocks = re.findall(r"^```python\n(.*?)^```$", (DOCS / "tutorial.md").read_text("utf-8"), re.MULTILINE | re.DOTALL)
    exec("\n".join(blocks), {"__name__": "tutorial"})
with contextlib.chdir(DOCS):
    runpy.run_path(str(DOCS.parent / "examples" / "overview.py"))
