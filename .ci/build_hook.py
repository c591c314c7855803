"""Builds the engine along with the package, so that a first run need not.

If that fails, as where there is no compiler, the package does without. The first run then builds
the engine, or says why it cannot.
"""

import runpy
import shutil
import subprocess
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


def build(recipe: Any) -> Path | None:
    path: Path = recipe.packaged_path()
    if not path.exists() and shutil.which("gcc"):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"partial-{path.name}")
        command = ["gcc", *recipe.arguments(is_clang=False), "-o", partial]
        if subprocess.run(command, cwd=recipe.native, capture_output=True).returncode == 0:
            partial.rename(path)
    return path if path.exists() else None


class BuildEngine(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        recipes = runpy.run_path(str(root / "crashtest/building/engine_recipes.py"))
        names = (recipes[each] for each in ("WORKER", "RUNTIME", "TRACER"))
        with ThreadPoolExecutor() as pool:
            built = pool.map(build, [recipes["Recipe"](root / "native", name) for name in names])
        for path in filter(None, built if version == "standard" else ()):
            build_data["force_include"][str(path)] = f"crashtest/{path.relative_to(root)}"
            build_data["pure_python"] = False
            build_data["tag"] = f"py3-none-{sysconfig.get_platform().replace('-', '_')}"
