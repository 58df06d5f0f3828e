"""Input that is still being written, and rows that go out as it comes."""
