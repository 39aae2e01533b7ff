#!/usr/bin/env bash
#SBATCH --job-name=relaxpetsc-train
#SBATCH --ntasks=28
#SBATCH --time=00:30:00
#SBATCH --requeue
#SBATCH --open-mode=append
# Trains on a 5 x 5 grid: 25 runs and 3 held-out ones, a rank each. Finished runs survive a requeue.
#
#   sbatch runs/slurm/train-sweep.sbatch [further flags, which override those below]
PYTHON=${PYTHON:-.venv/bin/python}
LAUNCH=${LAUNCH:-srun -K0}  # so that the first task to exit with 75 does not have the others killed
# Slurm sets no MpiDefault of its own, and without one srun's tasks cannot start MPI.
if [ -z "$SLURM_MPI_TYPE" ] && ! grep -qis '^ *MpiDefault *= *[^nN ]' "${SLURM_CONF:-/etc/slurm/slurm.conf}"; then
    case $(mpiexec --version 2>&1) in
        *"Open MPI"* | *OpenRTE*) export SLURM_MPI_TYPE=pmix ;;
        *) export SLURM_MPI_TYPE=pmi2 ;;
    esac
fi
WALL_TIME=${WALL_TIME:-00:27:00}
OUT=${OUT:-out/train-$SLURM_JOB_ID}
GRID=${GRID:---param a=0.8:1.2:5 --param b=0.4:0.6:5}

if [ -f "$OUT/job.json" ]; then where=--restart; else where=--out; fi
$LAUNCH "$PYTHON" -m relaxpetsc train --initial "b + a*sin(pi*x)" $GRID --cells 2560 --tol 1e-3 \
    "$@" "$where" "$OUT" --wall-time "$WALL_TIME"
status=$?
# One task of an array has the whole array's job number, so a task is named by its index.
job=${SLURM_ARRAY_TASK_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
if [ "$status" = 75 ]; then scontrol requeue "${job:-$SLURM_JOB_ID}"; fi
exit "$status"
