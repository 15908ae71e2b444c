"""The compiled loops of the shortlists, which keep a few good duals for each outcome."""
