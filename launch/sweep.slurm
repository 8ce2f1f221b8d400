#!/bin/bash
#SBATCH --job-name=dmpc-sweep
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00

# Submit from the checkout, after `make install`: sbatch launch/sweep.slurm
# If the job runs out of time, submit it again: --resume keeps the finished runs.
set -euo pipefail
source .venv/bin/activate

# The bundled mpirun reads the allocation from Slurm. For the cluster's own MPI, see docs/mpi.md.
mpirun -n "$SLURM_NTASKS" dmpc sweep office \
    --algorithm pdas,pdas-compact,central,trim-respond \
    --network arcnet,mstp --loss 0,0.01,0.05 --size 15,60,120 --seed 0,1,2 \
    --out results --resume
