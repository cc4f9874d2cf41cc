"""The jobs of the DAG, and what decides that they run."""
