"""Rules of the source tree that no linter checks."""

import ast
from collections import defaultdict
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "graphops"


def test_no_package_reaches_for_the_underscored_members_of_another():
    defined, used = defaultdict(set), []
    for path in SOURCE.rglob("*.py"):
        package = path.relative_to(SOURCE).parts[0]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.FunctionDef):
                defined[node.name].add(package)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                defined[node.attr].add(package)
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) != "self":
                used.append((node.attr, package))
            elif isinstance(node, ast.ImportFrom) and not f"{node.module}.".startswith(f"graphops.{package}."):
                assert node.level or not [name for name in node.names if name.name[0] == "_" != name.name[1]], path
    private = {(name, user) for name, user in used if name[0] == "_" and name[1] != "_" and defined[name]}
    assert not {
        (name, user) for name, user in private if user not in defined[name] and name not in ("_forward", "_backward")
    }
