"""Results and progress for people to read.

`text.py` has what the command prints, `page.py` the HTML report with the figures of `plots.py`,
and `progress.py` the log and the terminal's display.
"""
