"""In a wheel this lies beside the scripts as `stratawise.py`, and stands for the package above.

A script then has the library under any Python, also that of a conda environment.
"""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

# In a wheel this file is stratawise/bundled/scripts/stratawise.py.
_package_folder = Path(__file__).resolve().parents[2]
_spec = spec_from_file_location(__name__, _package_folder / "__init__.py")
assert _spec and _spec.loader
_package = module_from_spec(_spec)
# An import gives whatever stands in `sys.modules` once the module has run.
sys.modules[__name__] = _package
_spec.loader.exec_module(_package)
