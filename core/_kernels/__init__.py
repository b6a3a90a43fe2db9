"""Compiled loops over clean arrays, and the threads that run them.

Each kernel gives the shapes of its arrays, for n rows, k centres and d features. `padded` is d
rounded up to whole lanes. Kernels check no bounds, so their callers must keep to those shapes.

Two casts recur in kernels. An index goes through `np.uint64` to spare numba's test for a negative
index. A constant argument goes through `np.int64`, or numba would compile the helper that takes it
once more, for that one value.

A few kernels spell out `min` or `max` as a comparison, which is quicker to compile.
"""
