"""Check and time jaxperm on JAX's default device: `python -m benchmarks.device --out FOLDER`."""
