"""Writing and reading event logs."""
