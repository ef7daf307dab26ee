"""The methods for grids."""

from rdcore._methods.euler import EULER

METHODS = {method.name: method for method in (EULER,)}
