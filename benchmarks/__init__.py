"""Benchmarks and reproductions; run each as `python -m benchmarks.FOLDER.NAME`."""
