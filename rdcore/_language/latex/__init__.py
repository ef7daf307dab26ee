"""LaTeX to the plain text that the one parser reads.

source -> tree -> rows -> statements, heads -> scope, reader -> translation
"""
