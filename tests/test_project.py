"""What must stay in step across the repository."""

import ast
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
import yaml
from conftest import ROOT
from packaging.requirements import Requirement

import macroprc as mp
from macroprc.execution import compiler
from macroprc.study import code, folder

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
CONDA_NAMES = {"matplotlib-base": "matplotlib"}


def test_schemas_and_reference_pages_follow_the_code():
    for path, text in runpy.run_path(str(ROOT / "tools/write_reference.py"))["pages"]().items():
        assert (ROOT / path).read_text("utf-8") == text, (
            "run: ./run python tools/write_reference.py"
        )


@pytest.mark.parametrize("file", sorted((ROOT / "envs").glob("*.yaml")), ids=lambda path: path.name)
def test_pins_environments_and_pyproject_agree(file):
    environment = yaml.safe_load(file.read_text())
    assert environment["channels"] == ["conda-forge"]
    urls = file.with_suffix(".linux-64.pin.txt").read_text().splitlines()[2:]
    assert all(
        re.fullmatch(r"https://conda.anaconda.org/conda-forge/(linux-64|noarch)/\S+#\w{32}", url)
        for url in urls
    )
    pinned = dict(url.rpartition("/")[2].rsplit("-", 2)[:2] for url in urls)
    wanted = {
        each.name: each.specifier for each in map(Requirement, PROJECT["project"]["dependencies"])
    }
    python, *packages = environment["dependencies"]
    assert python == PROJECT["project"]["requires-python"].replace(">=", "python=")
    assert pinned["python"].startswith(python.removeprefix("python=") + ".")
    for package in map(Requirement, packages):
        assert package.specifier == wanted[CONDA_NAMES.get(package.name, package.name)]
        assert pinned[package.name] in package.specifier


def test_the_lock_has_the_dependencies_of_pyproject():
    """`./run` takes the lock as it is."""
    packages = tomllib.loads((ROOT / "uv.lock").read_text("utf-8"))["package"]
    (locked,) = (each["metadata"] for each in packages if each["name"] == "macroprc")
    groups = {"": PROJECT["project"]["dependencies"], **PROJECT["dependency-groups"]}
    for group, entries in {"": locked["requires-dist"], **locked["requires-dev"]}.items():
        known = {Requirement(each["name"] + each.get("specifier", "")) for each in entries}
        for wanted in (Requirement(each) for each in groups.pop(group) if isinstance(each, str)):
            assert Requirement(f"{wanted.name}{wanted.specifier}") in known, "run: uv lock"
    assert not groups


def test_run_ignores_settings_that_are_meant_for_other_projects(tmp_path):
    """A wheel that only says `ran` stands in for uv, so that pip needs no network."""
    shutil.copy(ROOT / "run", tmp_path)
    with zipfile.ZipFile(tmp_path / "uv-0.13.0-py3-none-any.whl", "w") as wheel:
        script = zipfile.ZipInfo("uv-0.13.0.data/scripts/uv")
        script.external_attr = 0o100755 << 16
        wheel.writestr(script, '#!/bin/sh\necho ran "${UV_NO_SYNC:-}" "$UV_PROJECT_ENVIRONMENT"\n')
        wheel.writestr("uv-0.13.0.dist-info/METADATA", "Name: uv\nVersion: 0.13.0\n")
        wheel.writestr("uv-0.13.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr("uv-0.13.0.dist-info/RECORD", "")
    # The project's own environment has no pip.
    folders = [each for each in os.get_exec_path() if Path(each) != Path(sys.executable).parent]
    settings = {
        "PATH": os.pathsep.join(folders),
        "PIP_NO_INDEX": "1",
        "PIP_FIND_LINKS": tmp_path.as_uri(),
        **dict.fromkeys(("PIP_USER", "PIP_REQUIRE_VIRTUALENV", "UV_NO_SYNC"), "1"),
        **dict.fromkeys(("PIP_PREFIX", "PIP_ROOT", "UV_PROJECT_ENVIRONMENT"), f"{tmp_path}/other"),
    }
    output = subprocess.check_output([tmp_path / "run"], env=os.environ | settings, text=True)
    assert output == f"ran  {tmp_path}/.venv\n" and not (tmp_path / "other").exists()


def test_each_rule_has_in_its_environment_what_its_script_imports():
    rules = "".join(path.read_text() for path in (ROOT / "workflow/rules").glob("*.smk"))
    pairs = re.findall(r'^ {8}recipe\(\s*"(\w+)".*?conda:\s+(\w+)', rules, re.DOTALL | re.MULTILINE)
    assert {script for script, _ in pairs} == {
        path.stem for path in (ROOT / "scripts").glob("*.py")
    }
    for script, environment in pairs:
        used = code.modules_used(ROOT / f"scripts/{script}.py")
        assert environment == "FIGURES" or not used & {"matplotlib", "rocrate"}, script
    # These reach Numba and SciPy only through functions that they do not call.
    light = [str(ROOT / f"scripts/{script}.py") for script, name in pairs if name == "FIGURES"]
    check = f"import runpy, sys; [*map(runpy.run_path, {light})]; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", check], text=True).split()
    assert not {"numba", "scipy"} & set(loaded)


def test_both_default_profiles_are_one():
    first, second = (
        yaml.safe_load((ROOT / top / "profiles/default/config.yaml").read_text())
        for top in (".", "workflow")
    )
    assert first == second


def test_one_version():
    assert (
        mp.__version__
        == PROJECT["project"]["version"]
        == yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"]
    )


def test_the_wheel_carries_the_study(tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    command = (
        "import sys; sys.path.insert(0, 'site')\n"
        "from macroprc.cli import main; main(['init', 'from_wheel'])"
    )
    subprocess.run([sys.executable, "-c", command], cwd=tmp_path, check=True)
    folder.create_study(tmp_path / "from_checkout")
    listings = [
        {path.relative_to(tmp_path / name) for path in (tmp_path / name).rglob("*")}
        for name in ("from_wheel", "from_checkout")
    ]
    assert listings[0] == listings[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.filterwarnings("ignore::macroprc.AccuracyWarning")
@pytest.mark.parametrize(
    "page", ["README.md", "docs/tutorial.md", "docs/stimulation.md", "docs/coupling.md"]
)
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.yaml").write_text(blocks(page, "yaml")[0])
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    period = f"{float(names['cycle']['period']):.4f}"
    assert period in (ROOT / page).read_text("utf-8")


def test_the_readmes_commands_run(tmp_path, built):
    """The study is a dry run here. .ci/run runs it for real, and runs the test command."""
    (tmp_path / "mine.yaml").write_text(blocks("README.md", "yaml")[0])
    folder.create_study(tmp_path)
    commands = [
        shlex.split(line, comments=True)
        for block in blocks("README.md", "sh")
        for line in block.splitlines()
    ]
    assert len(commands) >= 5
    for runner, program, *arguments in commands:
        assert runner == "./run"
        if program == "pytest":
            assert "\n./run pytest\n" in (ROOT / ".ci/run").read_text()
            continue
        if arguments == ["audit"]:
            arguments.append(str(built))
        dry = ["--dry-run"] if program == "snakemake" else []
        subprocess.run([sys.executable, "-m", program, *arguments, *dry], cwd=tmp_path, check=True)


def test_the_stub_lists_each_public_name_at_its_home():
    stub = ast.parse((code.PACKAGE / "__init__.pyi").read_text())
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    homes = {alias.asname: f"macroprc.{node.module}" for node in imports for alias in node.names}
    assert homes == {name: getattr(mp, name).__module__ for name in mp.__all__}


def test_a_type_checker_sees_the_public_names(tmp_path):
    program = (
        "import macroprc as mp\nmp.find_cylce(1, 2, 3)\nmp.find_cycle(1)\nmp.Pulse('E', 'a', 1, 2)"
    )
    (tmp_path / "mine.py").write_text(program)
    command = [sys.executable, "-m", "mypy", tmp_path / "mine.py"]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"mine.py:(\d): error.*\[(\S+)\]", output) == [
        ("2", "attr-defined"),
        ("3", "arg-type"),
    ]


def test_every_kernel_is_in_a_file_that_names_the_cache():
    compiled = re.compile(
        r"^@(\w*kernel|inner|inlined|pasted|summing|also_in_python|implements)\b", re.M
    )
    files = {
        path for path in code.PACKAGE.rglob("*.py") if compiled.search(path.read_text("utf-8"))
    }
    assert len(files) > 10 and files <= set(compiler.kernel_sources())
