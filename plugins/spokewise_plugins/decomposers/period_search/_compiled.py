"""Kernels that only other kernels call."""

from spokewise import kernel

inner = kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""Leaves out the code for calls from Python, which takes as long to compile as a short kernel does."""

lean = kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
"""For one that makes no array. It counts no references to those in its arguments, which can take most of a call."""
