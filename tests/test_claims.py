"""The paper's numerical claims, as the validation page lists them."""

import runpy

import pytest
from support import ROOT

CLAIMS = runpy.run_path(str(ROOT / "docs/examples/claims.py"))["CLAIMS"]
DISAGREE = ("in another passage", "Soft NR limit")


@pytest.mark.parametrize("claim", CLAIMS, ids=range(len(CLAIMS)))
def test_claim(claim):
    agrees = claim.low <= claim.compute() <= claim.high
    assert agrees != any(words in claim.quantity for words in DISAGREE)
