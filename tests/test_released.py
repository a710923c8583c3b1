"""An operator's children for a key are those of the first release, on every version of JAX."""

import json

import pytest
import released

DIGESTS = json.loads(released.FILE.read_text())


@pytest.mark.parametrize("case", DIGESTS)
@pytest.mark.sampled("pmx", "cx", "ox", "er", "pbx", "gpx", "inversion", "scramble")
def test_children(case):
    assert released.digest(released.call(case, 37)(*released.parents(60, 37))) == DIGESTS[case]
