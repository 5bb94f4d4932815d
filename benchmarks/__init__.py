"""Benchmarks and studies. Run each from the project folder, as `python -m benchmarks.NAME`."""
