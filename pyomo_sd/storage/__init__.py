"""Safe reading and writing: `files.py` for text, and `archive.py` for checkpoints' data."""
