"""The tests. It is a package so that the benchmarks can time the calls that they check."""
