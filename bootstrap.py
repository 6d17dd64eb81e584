"""Set up daskfwi in .venv, then run its demo or its tests. Needs only Python.

python bootstrap.py demo [OPTIONS]    passes OPTIONS to `daskfwi demo`
python bootstrap.py test [OPTIONS]    passes OPTIONS to pytest
"""

# Python 3.6 must be able to load this file, to be told that it is too old.
import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / ("python.exe" if os.name == "nt" else "python")
OLDEST_PYTHON = (3, 11)
IN_PARALLEL = ["--numprocesses=2", "--dist=loadfile"]


def create_environment() -> None:
    """Make the virtual environment, unless a working one is there."""
    if PYTHON.exists() and subprocess.call([PYTHON, "-c", "import pip"]) == 0:
        return
    print(f"Creating {ENVIRONMENT}", flush=True)
    if subprocess.call([sys.executable, "-m", "venv", "--clear", ENVIRONMENT]) != 0:
        sys.exit("Cannot create a virtual environment. On Debian or Ubuntu, install python3-venv.")


def install(extra: str = "") -> None:
    """Install the project, unless that was done for this folder and this pyproject.toml."""
    create_environment()
    digest = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = ENVIRONMENT / "installed.txt"
    installed = stamp.read_text().split() if stamp.exists() else []
    if digest not in installed:
        installed = [digest]
    elif not extra or extra in installed:
        return
    print("Installing daskfwi and its dependencies, which takes a few minutes", flush=True)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "--editable", f".[{extra}]" if extra else "."], cwd=ROOT) != 0:
        sys.exit("The installation failed; pip's reason is above. Mend it and run this again.")
    stamp.write_text(" ".join([*installed, extra]))


def run(command: list, folder: Path) -> int:
    """Run a command with the environment's programs on the PATH, and return its exit status."""
    path = os.pathsep.join([str(PROGRAMS), os.environ.get("PATH", os.defpath)])
    with subprocess.Popen(command, cwd=folder, env={**os.environ, "PATH": path}) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:
                continue  # The command received it too, and stops in its own way.


def main(arguments: list) -> int:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(
            f"daskfwi needs Python 3.11 or later, but this is {sys.version.split()[0]}. "
            "Install a newer one from python.org and run this with it."
        )
    task, *options = arguments or [""]
    if task == "demo":
        install()
        return run([PROGRAMS / "daskfwi", "demo", *options], Path.cwd())
    if task == "test":
        install("test")
        return run([PYTHON, "-m", "pytest", *IN_PARALLEL, *options], ROOT)
    print(__doc__)
    return 0 if task in ("-h", "--help") else 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
