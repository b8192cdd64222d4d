"""Each model's module tells a reader where its likelihood, E-step and M-step are."""

import ast
import re
from pathlib import Path

import pytest

import survem

PACKAGE = Path(survem.__file__).parent
MODULES = ["extension.py"]
MODULES += [f"{folder}/model.py" for folder in ("early_failure", "discrete", "pairs", "mixture")]


def definitions(path):
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.FunctionDef):
            yield node.name
        if isinstance(node, ast.ClassDef):
            methods = (each for each in node.body if isinstance(each, ast.FunctionDef))
            yield from (f"{node.name}.{method.name}" for method in methods)


@pytest.mark.parametrize("module", MODULES)
def test_the_map_names_files_and_functions_that_exist(module):
    path = PACKAGE / "_models" / module
    text = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8")))
    files = [
        (PACKAGE if "/" in name else path.parent) / name for name in re.findall(r"[\w/]+\.py", text)
    ]
    defined = {name for file in (path, *files) for name in definitions(file)}
    named = set(re.findall(r"``([A-Z]\w+\.\w+|m_step|quasi)``", text))
    assert len(named) >= 3
    assert named <= defined
