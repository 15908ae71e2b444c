"""The distribution's support as independent `coordinates`, and its `partition` into cells."""
