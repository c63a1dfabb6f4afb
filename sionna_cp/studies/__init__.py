"""Running a scenario: sweeps, batches and workers. Also the paper."""
