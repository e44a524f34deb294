"""Stage 4: errors, doubts and the numbers that go into a paper."""
