"""The solution methods, from a program's arrays to a `Solution`.

`method.py` says what a method declares and `running.py` how one is run. The methods are `sd`,
`compromise.py`, `saa.py`, `sqg` and `bounding`; `sqg/method.py` is the shortest to read.
`replicated` is shared by the compromise method and SAA, and `multistage` and `trees` by all that
take many stages. A folder's stopping rules are in its `stopping.py`.
"""
