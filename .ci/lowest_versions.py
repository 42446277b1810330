"""Print pip constraints that pin each dependency of pyproject.toml to its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
    bounded = re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    if bounded is None:
        raise SystemExit(f"pyproject.toml: '{requirement}' has no lower bound. Write it as NAME>=VERSION.")
    print(f"{bounded[1]}=={bounded[2]}")
