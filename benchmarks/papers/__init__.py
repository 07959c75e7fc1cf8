"""The result tables of the four papers, rerun: `python -m benchmarks.papers`."""
