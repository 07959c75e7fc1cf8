"""Ready-made problems. Each is one call, and passes its options on to `js.solve`."""

from ._robust_pca import robust_pca

__all__ = ["robust_pca"]
