"""JABBA in Python: Bayesian state-space surplus production models for fish stocks.

``__init__.pyi`` lists the public names. Each is imported on first use, so that importing the
package loads neither NumPy, JAGS nor R.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
