"""Several solvers on one model, side by side."""
