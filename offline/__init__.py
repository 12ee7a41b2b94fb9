"""Work on whole logs, shared by the commands, the API and the benchmarks."""
