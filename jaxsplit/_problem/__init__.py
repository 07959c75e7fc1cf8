"""Blocks, constraints, validation and optimality residuals."""
