"""Runs one of the programs beside it: `launch.py PROGRAM JSON_ARGUMENTS ANSWER_FILE`.

PYTHONPATH names the tree whose `ddbp_spark` is meant. The programs must work on every release
and on today's code, so they import nothing from `tests`.
"""

import importlib
import json
import os
import sys
from pathlib import Path


def product_files():
    """The file of each module of the product that this process has imported."""
    names = [name for name in list(sys.modules) if name.partition(".")[0] == "ddbp_spark"]
    return [sys.modules[name].__file__ for name in names]


def require_intended_code(files, who):
    """The installed package and a registered model's copy of it are both within reach too."""
    package = Path(os.environ["PYTHONPATH"]).resolve() / "ddbp_spark"
    strays = [file for file in files if not Path(file).resolve().is_relative_to(package)]
    assert files, f"{who} never imported ddbp_spark"
    assert not strays, f"{who} imported {strays[0]}, which is not in {package}"


if __name__ == "__main__":
    program, arguments, answer_file = sys.argv[1:]
    answer = importlib.import_module(program).main(**json.loads(arguments))
    require_intended_code(product_files(), program)
    Path(answer_file).write_text(json.dumps(answer))
