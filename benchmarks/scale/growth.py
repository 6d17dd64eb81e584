"""Peak memory and time with 10 times the shots, and with 10 times the iterations.

python benchmarks/scale/growth.py
"""

import tempfile
from pathlib import Path

from usage import MIB, measure_run

PIPELINE = Path(__file__).with_suffix(".toml")
CASES = ((16, 5), (160, 5), (16, 50))  # shots and iterations; five iterations share a Hessian
COLUMNS = ("driver MiB", "worker MiB", "disk MiB", "stage CPU s", "stage wall s")


def measure(shots: int, iterations: int) -> tuple[float, ...]:
    """Return `COLUMNS`. Times leave out the start and the report, which would hide growth."""
    options = [
        "--workers=2",
        f"--set=survey.source_z.count={shots}",
        f"--set=stage.iterations={iterations}",
    ]
    with tempfile.TemporaryDirectory() as folder:
        usage = measure_run(PIPELINE, Path(folder), options)
    cpu, wall = (end - start for start, end in zip(usage.marks[0], usage.marks[-1], strict=True))
    return usage.driver_memory / MIB, usage.worker_memory / MIB, usage.disk / MIB, cpu, wall


def main() -> None:
    print("shots iterations", *(f"{name:>16}" for name in COLUMNS))
    base: tuple[float, ...] = ()
    for shots, iterations in CASES:
        row = measure(shots, iterations)
        base = base or row
        cells = (f"{value:.1f} (x{value / one:.2f})" for value, one in zip(row, base, strict=True))
        print(f"{shots:5} {iterations:10}", *(f"{cell:>16}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
