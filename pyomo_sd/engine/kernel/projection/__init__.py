"""The level method's projection, which goes on from its last active set when a cut is added.

A library's solver starts its factorisation afresh at each call, which is most of its time here.
"""
