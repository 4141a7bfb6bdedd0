"""setuptools' build backend, but a wheel also holds the compiled kernels.

So nobody waits for them at the first run, or in each cluster job that has a new home folder.
`pip install --config-settings kernels=no` leaves them out, as does an editable install.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403 (the other hooks stay as they are)

Settings = dict[str, str | list[str] | None] | None


def _wants_kernels(settings: Settings) -> bool:
    choice = (settings or {}).get("kernels", "yes")
    if choice not in ("yes", "no"):
        raise SystemExit(f"bayestx: the setting kernels is yes or no, not {choice!r}")
    return choice == "yes"


def _wheel_tool(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "wheel", *arguments], check=True)


def _tag_options() -> list[str]:
    """Kernels suit one Python on one kind of machine."""
    from packaging.tags import sys_tags

    # Package indexes refuse the bare `linux_` tags.
    tag = min(sys_tags(), key=lambda each: each.platform.startswith("linux_"))
    return ["--python-tag", tag.interpreter, "--abi-tag", tag.abi, "--platform-tag", tag.platform]


def _with_kernels(plain: Path, scratch: Path) -> Path:
    _wheel_tool("unpack", plain, "--dest", scratch)
    (tree,) = scratch.iterdir()
    # An isolated build finds its requirements through PYTHONPATH.
    search = os.pathsep.join(filter(None, [str(tree), os.environ.get("PYTHONPATH")]))
    subprocess.run(
        [sys.executable, "-P", "-m", "bayestx", "compile", "--portable"],
        env={**os.environ, "PYTHONPATH": search, "PYTHONDONTWRITEBYTECODE": "1"},
        check=True,
    )
    _wheel_tool("pack", tree, "--dest-dir", scratch)
    _wheel_tool("tags", "--remove", *_tag_options(), scratch / plain.name)
    (wheel,) = scratch.glob("*.whl")
    return wheel


def get_requires_for_build_wheel(config_settings: Settings = None) -> list[str]:
    required = build_meta.get_requires_for_build_wheel(config_settings)
    if not _wants_kernels(config_settings):
        return required
    project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [*required, *project["dependencies"], "packaging", "wheel>=0.42"]


def build_wheel(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    name = build_meta.build_wheel(wheel_directory, config_settings, metadata_directory)
    if not _wants_kernels(config_settings):
        return name
    plain = Path(wheel_directory, name).absolute()
    with tempfile.TemporaryDirectory(dir=plain.parent) as scratch:
        try:
            wheel = _with_kernels(plain, Path(scratch))
        except subprocess.CalledProcessError as error:
            # As with `--no-build-isolation` before the dependencies are installed.
            print(f"bayestx: no kernels; they will compile at first use. {error}", file=sys.stderr)
            return name
        plain.unlink()
        return wheel.replace(plain.with_name(wheel.name)).name
