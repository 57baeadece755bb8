"""Running many variations of a scenario, in parallel and without repeating any."""
