"""Runs: pipelines, the run store, clusters and cost estimates."""
