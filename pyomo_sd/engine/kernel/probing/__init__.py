"""Compiled bound propagation, and the lifting of rows by what a binary's value implies."""
