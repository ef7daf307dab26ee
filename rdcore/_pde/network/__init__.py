"""What a run on a network needs beside a grid's: its products, its tolerances and its methods."""
