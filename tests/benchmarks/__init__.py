"""The parts of tests/bench. Each has a `report` that measures and prints."""
