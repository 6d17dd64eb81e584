"""Compute on workers that a real SLURM starts, and have a cancelled job replaced.

sudo scripts/slurm_single_node.sh .venv/bin/python scripts/check_slurm.py
"""

import os
import subprocess
import tempfile
from pathlib import Path

import dask
import dask.array as da

from daskfwi.runs.cluster import ClusterSettings, Session, connect


def job_that_computes(session: Session) -> str:
    """Sum a small array, and return the id of the job that the worker runs in."""
    total, job = session.compute(
        da.arange(1000, chunks=100).sum(), dask.delayed(os.getenv, pure=False)("SLURM_JOB_ID")
    )
    if total != 499_500 or job is None:
        raise SystemExit(f"Expected 499500 from a SLURM job, but got {total} from job {job}.")
    print(f"Job {job} computed the sum {total}.")
    return job


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        settings = ClusterSettings(
            kind="slurm",
            memory="1 GB",
            walltime="00:10:00",
            queue="debug",
            interface="lo",
            log_directory=Path(folder, "logs"),
            worker_timeout=180,
        )
        with connect(cluster=settings) as session:
            session.verify_store(f"{folder}/run")
            first = job_that_computes(session)
            subprocess.run(["scancel", "--full", "--signal=KILL", first], check=True)
            if job_that_computes(session) == first:
                raise SystemExit(f"Job {first} was cancelled, yet it still computes.")
    print("SLURM ran the workers and replaced a cancelled one.")


if __name__ == "__main__":
    main()
