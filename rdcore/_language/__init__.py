"""Equation text to expressions, and spatial operators to stencils."""
