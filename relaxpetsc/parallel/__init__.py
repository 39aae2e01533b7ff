"""MPI and PETSc: start-up, options, the partition with its halos, groups of ranks, and memory."""
