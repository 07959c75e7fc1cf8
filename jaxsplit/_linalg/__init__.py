"""Decompositions, Krylov solves and PyTree arithmetic, with no knowledge of optimisation."""
