"""What the compiled code of the transport and of the networks is built with. No method needs you to read it.

``compiler.py`` has the decorators that compile a function with numba. ``lanes.py`` has the vector types and the
primitives with which such a function works on 16 or 32 numbers at once.
"""
