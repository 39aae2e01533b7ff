#!/usr/bin/env bash
#SBATCH --job-name=relaxpetsc
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# One job of any length: it checkpoints before its time is up, and puts itself back in the queue.
#
#   sbatch runs/slurm/requeue.sbatch solve smooth --cells 2^22
#
# Keep WALL_TIME a few minutes under --time. Load your MPI and PETSc modules here.
PYTHON=${PYTHON:-.venv/bin/python}
LAUNCH=${LAUNCH:-srun}
WALL_TIME=${WALL_TIME:-00:55:00}
OUT=${OUT:-out/job-$SLURM_JOB_ID}

if [ -f "$OUT/job.json" ]; then where=--restart; else where=--out; fi
$LAUNCH "$PYTHON" -m relaxpetsc "$@" "$where" "$OUT" --wall-time "$WALL_TIME"
status=$?
if [ "$status" = 75 ]; then scontrol requeue "$SLURM_JOB_ID"; fi
exit "$status"
