"""Runs one job: `python -I launch.py --input RECIPE FILE... --output FILE... --log FILE`.

This file loads the package from beside itself. With `-I`, nothing else of the host's Python
reaches a conda environment, and that environment needs no copy of the package.
"""

import importlib.util
import sys
from pathlib import Path

if __name__ == "__main__":
    spec = importlib.util.spec_from_file_location(
        "macroprc", Path(__file__).parents[1] / "__init__.py"
    )
    assert spec is not None and spec.loader is not None
    sys.modules["macroprc"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["macroprc"])

    from macroprc.study.job import main

    sys.exit(main(sys.argv[1:]))
