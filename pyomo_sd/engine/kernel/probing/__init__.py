"""The compiled lifting of rows by what a binary's value implies."""
