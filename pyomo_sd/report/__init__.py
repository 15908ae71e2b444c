"""Results and progress as text, plots and a page."""
