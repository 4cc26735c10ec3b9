import ast
import graphlib
import sys

import pytest

from tests.support import ROOT

PACKAGES = {"valuation", "kernels", "inputs", "outputs", "benchmarks"}

# Each part of a package may import only those after it.
ORDERS = {
    "valuation": "__init__ __main__ process cli api commands study gain_and_loss runs fund batch pricing "
    "basis templates result forks termination arguments _packages _version",
    "inputs": "__init__ census settings tables files causes limits errors",
}


def nodes(package):
    return [
        node
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
    ]


def imported(package):
    names = [node.module for node in nodes(package) if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in nodes(package) if isinstance(node, ast.Import) for alias in node.names]
    return {name.partition(".")[0] for name in names}


@pytest.mark.parametrize("package", ["kernels", "inputs", "outputs"])
def test_the_lower_packages_import_none_of_the_others(package):
    assert imported(package) & PACKAGES == {package}


def test_kernels_need_only_numpy_and_numba():
    assert imported("kernels") - sys.stdlib_module_names == {"kernels", "numpy", "numba", "llvmlite"}


@pytest.mark.parametrize("package", ["valuation", "kernels", "inputs", "outputs"])
def test_no_text_is_run_as_code(package):
    assert not {node.id for node in nodes(package) if isinstance(node, ast.Name)} & {
        "eval",
        "exec",
        "compile",
    }


def modules():
    """Returns each module of the product with the modules that it imports, even inside functions."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{name} has a relative import"
                for alias in node.names:
                    full = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
                    owner = full.rpartition(".")[0]
                    choices = (full, f"{full}.__init__", owner, f"{owner}.__init__")
                    graph[name].update([choice for choice in choices if choice in paths][:1])
    return graph


def test_there_is_no_import_cycle():
    graph = modules()
    assert "valuation.commands.run" in graph["valuation.api"], "imports inside functions count"
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.parametrize("package", ORDERS)
def test_imports_run_one_way(package):
    def rank(module):
        return ORDERS[package].split().index(module.split(".")[1])

    imports = {name: used for name, used in modules().items() if name.startswith(f"{package}.")}
    assert [
        (name, other)
        for name in imports
        for other in imports[name] & imports.keys()
        if rank(other) < rank(name)
    ] == []


def test_the_loader_knows_no_mathematics():
    used = {other for name, used in modules().items() if name.startswith("kernels.loader") for other in used}
    assert {name.split(".")[1] for name in used} == {"loader", "arrays"}


def test_the_vector_machinery_knows_no_mathematics():
    used = {other for name, used in modules().items() if name.startswith("kernels.vector") for other in used}
    assert {name.split(".")[1] for name in used} == {"vector", "loader", "arrays"}


def test_the_career_uses_only_what_also_works_on_floats():
    used = {other for name, used in modules().items() if name.startswith("kernels.service") for other in used}
    assert {name for name in used if name.startswith(("kernels.vector", "kernels.loader"))} == {
        f"kernels.vector.{name}" for name in ("operations", "control", "data")
    }


def test_every_folder_says_what_belongs_there():
    for folder in {path.parent for package in PACKAGES for path in (ROOT / package).rglob("*.py")}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))), folder
