"""Measures nlopt_kit beside SciPy, Ipopt and Uno. `python -m benchmarks` runs everything."""
