"""Run a PyTensor graph at native speed without compiling it."""
