"""One run, from its scenario to its `Result`; its bound, its audit and the test kit."""
