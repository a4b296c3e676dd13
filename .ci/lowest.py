"""Prints pip constraints that hold every dependency in pyproject.toml at the lowest version that it allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in group:
        if not requirement.startswith("pinchloop["):
            name, lowest, *_ = re.split(">=|,", requirement)
            print(f"{name}=={lowest}")
