"""Speed and accuracy measurements. Run one from the root: python -m benchmarks.NAME."""
