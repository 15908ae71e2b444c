"""SMPS files in, arrays out."""
