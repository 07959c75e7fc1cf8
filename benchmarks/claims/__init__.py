"""Random problems, each stated twice: for jaxsplit in wild units, and for CVXPY in plain ones."""
