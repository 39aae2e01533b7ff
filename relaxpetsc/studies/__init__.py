"""Work that is saved in a result folder: sweeps, trainings, predictions and the paper."""
