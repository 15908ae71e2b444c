"""How many examples a property test tries. `TEST_DEPTH=10` makes that ten times as many."""

import os

from hypothesis import settings


def examples(count):
    return settings(max_examples=count * int(os.environ.get("TEST_DEPTH", "1")))
