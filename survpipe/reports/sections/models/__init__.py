"""The sections of `parametric`, `compare_families`, `spline` and `cure`."""
