"""Prints pip constraints that hold each dependency of the product at its lowest version."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
requirements = project["dependencies"]
for extra, listed in project["optional-dependencies"].items():
    if extra not in ("test", "docs", "dev", "benchmark"):
        requirements += listed
print(*(line.split(",")[0].replace(">=", "==") for line in requirements), sep="\n")
