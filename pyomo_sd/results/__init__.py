"""What users get back, and its stored forms. Each number says how far it can be trusted.

Start at `solution.py`. Each other kind of result has a file, and `reading.py` loads them.
"""
