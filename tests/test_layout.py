import ast
import graphlib
import re

import pytest

FOLDERS = [
    "backend",
    "array_files",
    "codebooks",
    "search",
    "layers",
    "schemes",
    "scenarios",
    "channels",
    "link",
    "results",
    "studies",
    "cli",
]
SEAM = ("tf", "torch", "phy", "pytorch")


def imports(*paths):
    """Those for typing and those inside functions count too."""
    for path in paths:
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
        above += ("tensorflow", "torch", "keras", "sionna.", "sionna_cp.layers", "sionna_cp.link")
    assert [
        name
        for name in imports(*(repository / "sionna_cp" / folder).rglob("*.py"))
        if name.startswith(above)
    ] == []


def test_no_files_import_each_other(repository):
    files = {
        ".".join(path.relative_to(repository).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (repository / "sionna_cp").rglob("*.py")
    }
    needs = {
        module: {name if name in files else name.rpartition(".")[0] for name in imports(path)}
        for module, path in files.items()
    }
    assert "sionna_cp.results.record" in needs["sionna_cp.results.result"]
    graphlib.TopologicalSorter(needs).prepare()  # Raises, and names the circle.


def test_only_the_backend_reaches_sionna_and_its_framework(repository):
    def reaches(path):
        named = ("tensorflow", "torch", "sionna.", *(f"sionna_cp.backend.{x}" for x in SEAM))
        is_used = re.search(rf"\bbackend\.({'|'.join(SEAM)})\b", path.read_text())
        return is_used or any(name.startswith(named) for name in imports(path))

    folders = {
        path.parent.name for path in (repository / "sionna_cp").rglob("*.py") if reaches(path)
    }
    assert folders == {"backend"}
