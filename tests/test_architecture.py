import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import ratesmith

ROOT = Path(ratesmith.__file__).parent
CORE = {"data", "segmentation", "terms", "blackbox", "glm", "tariff"}
MAY_IMPORT = {
    "io": set(),
    "data": set(),
    "segmentation": set(),
    "terms": {"data"},
    "blackbox": {"data"},
    "glm": {"data", "terms"},
    "tariff": {"io", "data", "terms", "glm"},
    "grouping": CORE,
    "preprocessing": CORE | {"grouping"},
    "models": CORE | {"grouping", "preprocessing"},
    "datasets": {"data"},
    "metrics": CORE,
    "evaluation": CORE | {"grouping", "preprocessing", "models", "metrics"},
    "plots": CORE | {"grouping", "preprocessing", "models", "metrics", "evaluation"},
    "report": CORE | {"grouping", "preprocessing", "models", "metrics", "evaluation", "plots"},
}
MAY_IMPORT["cli"] = set(MAY_IMPORT)
# The modules of `Tariff` name it in annotations, through `core`. This import there never runs.
TARIFF_IN_ANNOTATIONS = "if TYPE_CHECKING:\n    from ratesmith.tariff.tariff import Tariff\n"


def imports():
    """For each module, the modules of the package that it imports, however late."""
    found = {}
    for path in ROOT.rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        text = path.read_text("utf-8")
        if name == "tariff.core":
            text = text.replace(TARIFF_IN_ANNOTATIONS, "if TYPE_CHECKING:\n    pass\n")
        nodes = [node for node in ast.walk(ast.parse(text)) if type(node) is ast.ImportFrom]
        found[name] = [
            (node.module.removeprefix("ratesmith").lstrip("."), alias.name)
            for node in nodes
            for alias in node.names
            if node.module.startswith("ratesmith")
        ]
    return {
        name: {whole if (whole := f"{a}.{b}".lstrip(".")) in found else a for a, b in pairs}
        for name, pairs in found.items()
        if name != "__init__"
    }


def test_imports_run_one_way():
    graph = imports()
    TopologicalSorter(graph).prepare()
    for module, imported in graph.items():
        layer = module.partition(".")[0]
        layers = {name.partition(".")[0] for name in imported} - {layer, "exceptions"}
        is_shared = layer[0] == "_" or layer == "exceptions"
        allowed = {"cli"} if layer == "__main__" else set() if is_shared else MAY_IMPORT[layer]
        assert {name for name in layers if not name.startswith("_")} <= allowed, module


def test_the_package_uses_no_path_that_is_kept_for_earlier_releases():
    graph = imports()
    for module, imported in graph.items():
        assert imported - {""} <= graph.keys(), module


def test_no_two_classes_share_a_name():
    texts = (path.read_text("utf-8") for path in ROOT.rglob("*.py"))
    names = Counter(name for text in texts for name in re.findall(r"^class ([A-Z]\w*)", text, re.M))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.slow
def test_importing_loads_no_optional_library():
    code = (
        "import sys, ratesmith; ratesmith.Tariff, ratesmith.MaidrrSurrogate;"
        "print({'shap', 'matplotlib', 'dask', 'xgboost', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_commands_help_loads_no_library():
    code = (
        "import sys; from ratesmith.cli.arguments import make_parser; make_parser().format_help();"
        "print({'numpy', 'pandas', 'sklearn'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
