"""The compiled kernels. Their declarations are here, and their sources are in src/."""
