"""Makes `polyarm_client` from the service's source, so that there is one copy to keep.

`polyarm.client` becomes `polyarm_client`. `polyarm.wire`, and whatever else the two import from
`polyarm`, goes under `polyarm_client._shared`. Only import lines change. An sdist holds the result,
so a wheel can be built from it with no checkout.
"""

import ast
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface

_HERE = Path(__file__).resolve().parent
_IS_SDIST = (_HERE / "PKG-INFO").exists()
_CHECKOUT = _HERE.parent.parent
_SERVICE = _CHECKOUT / "service" / "polyarm"
_IMPORT = re.compile(r"^(\s*from )polyarm\b(\.client\b)?", re.MULTILINE)


class Version(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        """Not called for an sdist, whose PKG-INFO has the version."""
        if not _SERVICE.is_dir():
            raise FileNotFoundError(
                f"The client is made from {_SERVICE}, which is missing. Build it in a whole "
                "checkout of polyarm, or from its sdist."
            )
        project = tomllib.loads((_CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
        metadata["version"] = project["version"]


class Source(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            raise ValueError(
                "polyarm_client is made at build time, so it cannot be editable. Install it "
                "without --editable, or work on polyarm.client."
            )
        self._scratch = TemporaryDirectory()
        if not _IS_SDIST:
            _write_package(Path(self._scratch.name))
            build_data["force_include"][self._scratch.name] = "polyarm_client"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def _write_package(package: Path) -> None:
    for source in _sources():
        top, *rest = source.relative_to(_SERVICE).parts
        target = (
            package.joinpath(*rest) if top == "client" else package.joinpath("_shared", top, *rest)
        )
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.suffix == ".py":
            target.write_bytes(_IMPORT.sub(_renamed, source.read_text("utf-8")).encode())
        else:
            target.write_bytes(source.read_bytes())
    (package / "_shared" / "__init__.py").touch()
    (package / "py.typed").touch()


def _renamed(found: re.Match[str]) -> str:
    return found[1] + ("polyarm_client" if found[2] else "polyarm_client._shared")


def _sources() -> set[Path]:
    """The files of `client` and `wire`, and of every part of polyarm that those lead to."""
    files: set[Path] = set()
    waiting = ["client", "wire"]
    while waiting:
        for file in set(_files_of(waiting.pop())) - files:
            files.add(file)
            if file.suffix == ".py":
                waiting += _parts_imported(file)
    return files


def _files_of(part: str) -> list[Path]:
    if not (_SERVICE / part).is_dir():
        return [_SERVICE / f"{part}.py"]
    files = (_SERVICE / part).rglob("*")
    return [file for file in files if file.is_file() and "__pycache__" not in file.parts]


def _parts_imported(file: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("polyarm."):
            yield str(node.module).split(".")[1]
        elif isinstance(node, ast.ImportFrom | ast.Import) and _cannot_be_renamed(node):
            raise ValueError(
                f"{file}:{node.lineno}: write this as 'from polyarm.PART import NAME'."
            )


def _cannot_be_renamed(node: ast.Import | ast.ImportFrom) -> bool:
    if isinstance(node, ast.ImportFrom):
        return node.module == "polyarm" or node.level > 0
    return any(alias.name.split(".")[0] == "polyarm" for alias in node.names)
