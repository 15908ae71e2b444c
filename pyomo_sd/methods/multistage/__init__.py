"""What all methods on two stages or more share: their `context`, a tree's `shape`, the `result`."""
