"""Install daskfwi as a user would, outside the checkout, and run its demo and `init` there."""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run(*command: str | Path, folder: Path) -> None:
    """Run a command in `folder`, with no way to import from the checkout, and stop if it fails."""
    line = shlex.join(map(str, command))
    print(f"$ {line}", flush=True)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    if status := subprocess.call(command, cwd=folder, env=environment):
        sys.exit(f"`{line}` failed with status {status}.")


def build_wheel(folder: Path) -> Path:
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT, folder=folder)
    return next(folder.glob("daskfwi-*.whl"))


def check_writes_files(*command: str | Path, folder: Path) -> None:
    """Run a command in the new `folder`, where it must leave something."""
    folder.mkdir()
    run(*command, folder=folder)
    if not any(path.is_file() for path in folder.rglob("*")):
        sys.exit(f"`daskfwi {command[1]}` succeeded but wrote nothing.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--git", action="store_true", help="install the last commit by its git URL, not a wheel"
    )
    from_git = parser.parse_args().git
    os.environ["PIP_DISABLE_PIP_VERSION_CHECK"] = "1"

    with tempfile.TemporaryDirectory(prefix="daskfwi-install-") as name:
        folder = Path(name)
        source = f"git+{ROOT.as_uri()}" if from_git else build_wheel(folder)
        programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
        run(sys.executable, "-m", "venv", "venv", folder=folder)
        run(programs / "python", "-m", "pip", "install", "--quiet", source, folder=folder)
        check_writes_files(programs / "daskfwi", "demo", "--out", "run", folder=folder / "demo")
        check_writes_files(programs / "daskfwi", "init", folder=folder / "init")
    print(f"daskfwi installs from {'git' if from_git else 'its wheel'} and runs.")


if __name__ == "__main__":
    main()
