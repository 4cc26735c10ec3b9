import ast
import sys

import pytest

from tests.support import ROOT

PACKAGES = {"valuation", "kernels", "inputs", "outputs", "benchmarks"}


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
