"""Expressions to tapes, and tapes to machine code."""
