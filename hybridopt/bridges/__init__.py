"""hybridopt inside other libraries: as a method of scipy's `minimize`, and as a sampler of Optuna."""
