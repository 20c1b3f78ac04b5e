"""The rules of docs/architecture.md about what may import what."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = {
    ".".join(path.relative_to(folder).with_suffix("").parts).removesuffix(".__init__"): path.read_text(
        "utf-8"
    )
    for folder in (ROOT, ROOT / "widgets", ROOT / "reports")
    for path in folder.glob("tflab*/**/*.py")
}
SUPPORT = "tflab._support"
LAYERS = {
    **dict.fromkeys(("io", "transforms"), 1),
    **dict.fromkeys(("quality", "spectra"), 2),
    **dict.fromkeys(("plots", "batch", "datasets", "loading", "_support"), 3),
    **dict.fromkeys(("cli", "__main__"), 4),
}


def imported_by(source):
    """The dotted names that a module imports as it runs, also from inside its functions."""
    todo, names = [ast.parse(source)], set()
    while todo:
        node = todo.pop()
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            todo += node.orelse
        else:
            todo += ast.iter_child_nodes(node)
    return names


IMPORTS = {module: imported_by(source) for module, source in SOURCES.items()}


def layer(name):
    """Shared types, then files and transforms, then methods, then plots and batches, then the fronts."""
    package, _, rest = name.partition(".")
    part = rest.partition(".")[0]
    if package != "tflab":
        return 4
    is_method = part not in ("", "_core") and (ROOT / "tflab" / part).is_dir()
    return LAYERS.get(part, 2 if is_method else 0)


def circle_in(imports):
    def module_of(name):
        return name if name in imports else name.rpartition(".")[0]

    graph = {module: {module_of(name) for name in names} - {module} for module, names in imports.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def test_imports_point_one_way():
    wrong = [
        (module, name)
        for module, names in IMPORTS.items()
        for name in names
        if (name.startswith("tflab") and layer(name) > layer(module))
        or (name.partition(".")[0] in ("holoviews", "matplotlib", "bokeh", "panel") and layer(module) < 3)
        or (layer(module) == 2 and name.startswith("tflab.io"))
        or (module.startswith("tflab_reports") and name.startswith("tflab_widgets"))
    ]
    assert wrong == []


def test_no_modules_import_each_other():
    assert circle_in(IMPORTS) == []


def test_a_circle_through_a_function_is_found():
    sources = {"book": "def save():\n    from store import write", "store": "from book import Book"}
    assert set(circle_in({name: imported_by(text) for name, text in sources.items()})) == {"book", "store"}


def test_explorers_and_reports_use_only_public_names_and_the_support_module():
    wrong = []
    for module, names in IMPORTS.items():
        package = module.partition(".")[0]
        reached = re.findall(r"\btflab(?:\.\w+)+", SOURCES[module])  # as attributes, after `import tflab`
        for name in {*names, *reached} if package != "tflab" else ():
            is_foreign = name.startswith("tflab") and name.partition(".")[0] != package
            if is_foreign and re.search(r"\._(?!_)", name.removeprefix(SUPPORT)):
                wrong.append((module, name))
    assert wrong == []


def test_the_support_module_offers_only_what_is_used():
    from tflab import _support

    used = {name for module, names in IMPORTS.items() if module != SUPPORT for name in names}
    assert [name for name in _support.__all__ if f"{SUPPORT}.{name}" not in used] == []


@pytest.mark.parametrize(
    ("pattern", "homes"),
    [
        (r"numba\.core|import numba|\b_nrt\b", {"tflab._core.kernel"}),
        (r"from numba|llvmlite", {"tflab._core.kernel", "tflab._core.lanes"}),
        (
            r"Store\.(?!(set_)?current_backend)|\.handles\b|holoviews\.core|\bhv\.[\w.]*\._[a-z]|apply_groups",
            {"tflab.plots._holoviews", "tflab_widgets._internals"},
        ),
        (r"\bpn\.[\w.]*\._[a-z]|panel\.io\.|_priority_changes|_busy__", {"tflab_widgets._internals"}),
        (r"functools\b.*\bcached_property", {"tflab._core.cached"}),
    ],
    ids=["numba", "numba extensions", "holoviews", "panel", "cached_property"],
)
def test_internals_of_other_libraries_stay_in_their_module(pattern, homes):
    assert {module for module, source in SOURCES.items() if re.search(pattern, source)} == homes
