"""Structure matrices and their sparse factors, in NumPy and SciPy."""
