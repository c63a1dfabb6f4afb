import ast

import pytest

FOLDERS = [
    "array_files",
    "codebooks",
    "search",
    "layers",
    "scenarios",
    "channels",
    "link",
    "results",
    "studies",
    "cli",
]


def imports(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{name.name}" for name in node.names)
            elif isinstance(node, ast.Import):
                yield from (name.name for name in node.names)


def test_the_folders_are_those_that_the_manual_lists(repository):
    found = {path.parent.name for path in (repository / "sionna_cp").glob("*/__init__.py")}
    assert found == set(FOLDERS)
    page = (repository / "docs/code.md").read_text()
    assert sorted(FOLDERS, key=lambda name: -page.index(f"| `{name}/` |")) == FOLDERS


@pytest.mark.parametrize("folder", FOLDERS)
def test_each_folder_imports_only_from_those_below_it(repository, folder):
    above = tuple(f"sionna_cp.{name}" for name in FOLDERS[FOLDERS.index(folder) + 1 :])
    if folder in ("scenarios", "results"):
        above += ("tensorflow", "keras", "sionna.", "sionna_cp.layers", "sionna_cp.link")
    assert [
        name for name in imports(repository / "sionna_cp" / folder) if name.startswith(above)
    ] == []
