"""What `daskfwi check` predicts, beside what `daskfwi run` then takes.

python benchmarks/scale/estimates.py [NAME ...]
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from dask.utils import parse_bytes, parse_timedelta
from usage import MIB, command, measure_run

FOLDER = Path(__file__).with_suffix("")
OPTIONS = {"crosswell": [], "stored": [], "cube": [], "baseline": ["--workers=2"]}


def predict(pipeline: Path, out: Path, options: list[str]) -> list[float]:
    """Return memory and disk in MiB, and CPU and wall time in seconds."""
    arguments = command("check", pipeline, "--out", out, *options)
    text = subprocess.run(arguments, stdout=subprocess.PIPE, text=True, check=True).stdout
    found = re.search(r"Memory +(.*?) in all.*\nDisk +(.*?) in .*\nTime +(.*) on .*\((.*) of", text)
    if found is None:
        raise SystemExit(f"Cannot find the estimates in:\n{text}")
    memory, disk, wall, cpu = found.groups()
    return [parse_bytes(memory) / MIB, parse_bytes(disk) / MIB, seconds(cpu), seconds(wall)]


def seconds(duration: str) -> float:
    parts = re.findall(r"([\d.]+) ([a-z])", duration)
    return sum(parse_timedelta(number + unit) for number, unit in parts)


def main() -> None:
    print("Predicted / measured = ratio")
    print(" " * 10, *(f"{name:>22}" for name in ("memory MiB", "disk MiB", "CPU s", "wall s")))
    for name in sys.argv[1:] or OPTIONS:
        pipeline, options = FOLDER / f"{name}.toml", OPTIONS[name]
        with tempfile.TemporaryDirectory() as folder:
            predicted = predict(pipeline, Path(folder), options)
            usage = measure_run(pipeline, Path(folder), options)
        measured = (usage.total_memory / MIB, usage.disk / MIB, usage.cpu, usage.wall)
        cells = (
            f"{a:.1f} / {b:.1f} = {a / b:.2f}" for a, b in zip(predicted, measured, strict=True)
        )
        print(f"{name:10}", *(f"{cell:>22}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
