"""The growth and the spread of rare invaders."""
