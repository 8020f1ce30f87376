"""Works out each slot's snapshot from a scenario: orbits, links, paths and traffic."""
