"""clients/python, built and installed as a user would, with no index."""

import ast
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import polyarm.client
from tests.support import ROOT

PROJECT = ROOT / "clients/python"
USE = """
import importlib, importlib.util, pkgutil, sys
import polyarm_client
from polyarm_client import Client, NotFoundError

assert not importlib.util.find_spec("polyarm") and not importlib.util.find_spec("numpy")
for module in pkgutil.walk_packages(polyarm_client.__path__, "polyarm_client."):
    importlib.import_module(module.name)
with Client(sys.argv[1]) as client:
    client.create_model("m")
    decision = client.select("m", ["a", "b"], context={"device": "phone"})
    assert client.reward("m", decision.decision_id, 1).status == "applied"
    assert isinstance(client.get_results("m"), polyarm_client.Results)
    try:
        client.get_model("none")
    except NotFoundError:
        print(*polyarm_client.__all__)
"""


def project_of(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def build(project, kind, folder):
    run(sys.executable, "-m", "hatchling", "build", "-t", kind, "-d", folder, cwd=project)
    return next(folder.glob("*.whl" if kind == "wheel" else "*.tar.gz"))


def install(what, site):
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, what)
    return site


def python_with(*folders):
    """The command and the variables of a Python that sees only these folders."""
    return [sys.executable, "-S", "-P"], {"PYTHONPATH": os.pathsep.join(map(str, folders))}


def needed(requirements):
    """The distributions that these requirements bring, by name."""
    found = {}
    for requirement in map(Requirement, requirements):
        extras = ["", *requirement.extras]
        own = metadata.distribution(requirement.name)
        found[canonicalize_name(own.name)] = own
        for inner in map(Requirement, own.requires or []):
            if not inner.marker or any(inner.marker.evaluate({"extra": e}) for e in extras):
                found |= needed([str(inner)])
    return found


def code_of(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist() if ".dist-info" not in name}


def undeclared_imports(wheel):
    """Those inside functions count too."""
    names = set()
    for name, code in code_of(wheel).items():
        for node in ast.walk(ast.parse(code if name.endswith(".py") else "")):
            if isinstance(node, ast.Import):
                names |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names.add(node.module.split(".")[0])
    declared = {Requirement(r).name.replace("-", "_") for r in project_of(PROJECT)["dependencies"]}
    return names - declared - sys.stdlib_module_names - {"polyarm_client"}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build(PROJECT, "wheel", tmp_path_factory.mktemp("dist"))


@pytest.fixture(scope="module")
def site(wheel, tmp_path_factory):
    """The client, and this environment's copies of what it depends on."""
    folder = install(wheel, tmp_path_factory.mktemp("site"))
    for distribution in needed(project_of(PROJECT)["dependencies"]).values():
        for file in distribution.files:
            if ".." not in file.parts and file.locate().exists():
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(file.locate(), folder / file)
    return folder


@pytest.fixture
def checkout(tmp_path):
    copy = tmp_path / "checkout"
    for folder in ("clients/python", "service"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", ".gitignore"):
        shutil.copy(ROOT / file, copy)
    return copy


def test_it_works_with_its_own_dependencies_alone(site, url):
    python, variables = python_with(site)
    assert run(*python, "-c", USE, url, env=variables).split() == polyarm.client.__all__


def test_it_takes_under_30_mb_with_them(site):
    assert sum(file.stat().st_size for file in site.rglob("*")) < 30e6


def test_it_imports_nothing_that_it_does_not_declare(wheel):
    assert undeclared_imports(wheel) == set()


def test_it_lives_beside_the_service_and_neither_names_the_other(wheel, site):
    ours, theirs = project_of(PROJECT), project_of(ROOT)
    wanted = [*ours["dependencies"], *theirs["dependencies"]]
    wanted += [r for extra in theirs["optional-dependencies"].values() for r in extra]
    assert "polyarm-client" not in {canonicalize_name(Requirement(r).name) for r in wanted}
    assert "polyarm" not in needed(ours["dependencies"])
    assert set(ours["dependencies"]) - set(theirs["dependencies"]) == {"typing-extensions>=4.12"}
    assert wheel.name.startswith(f"polyarm_client-{theirs['version']}-")
    assert {Path(name).parts[0] for name in code_of(wheel)} == {"polyarm_client"}
    both = "import polyarm.client as a, polyarm_client as b; print(a.Client is b.Client)"
    code = f"import sys; sys.path.append({str(site)!r}); {both}"
    assert run(sys.executable, "-c", code) == "False\n"


def test_an_sdist_and_a_git_url_give_the_same_code(wheel, checkout, tmp_path):
    git = "git", "-C", checkout, "-c", "user.name=test", "-c", "user.email=test@example.com"
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]):
        run(*git, *step)
    for name, source in {
        "sdist": build(PROJECT, "sdist", tmp_path),
        "git": f"git+{checkout.as_uri()}#subdirectory=clients/python",
    }.items():
        folder = install(source, tmp_path / name)
        assert {file: (folder / file).read_bytes() for file in code_of(wheel)} == code_of(wheel)
        assert (folder / f"polyarm_client-{project_of(ROOT)['version']}.dist-info").is_dir()


def test_new_files_get_in_by_themselves_and_a_heavy_import_is_noticed(checkout, tmp_path):
    service = checkout / "service/polyarm"
    (service / "wire/new.py").write_text("def f():\n    from polyarm.numeric import Floats\n")
    (service / "client/new.py").write_text("from polyarm.wire.new import f\n")
    wheel = build(checkout / "clients/python", "wheel", tmp_path)
    assert (
        code_of(wheel)["polyarm_client/new.py"]
        == b"from polyarm_client._shared.wire.new import f\n"
    )
    assert {"numba", "numpy"} <= undeclared_imports(wheel)

    (service / "client/new.py").write_text("import polyarm.wire.new\n")
    with pytest.raises(AssertionError, match=r"new\.py:1: write this as"):
        build(checkout / "clients/python", "wheel", tmp_path)
