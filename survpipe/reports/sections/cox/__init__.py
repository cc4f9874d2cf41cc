"""The section of `cox`, in each of its kinds."""
