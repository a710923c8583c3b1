"""The formats of published benchmarks, such as TSPLIB and QAPLIB."""
