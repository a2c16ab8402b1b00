"""The pure-Python twin of each kernel: the readable statement of its algorithm."""
