"""Running a scenario's analyses on its replicates."""
