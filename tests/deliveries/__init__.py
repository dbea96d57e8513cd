"""One set of simulated results for twelve sites, as labs might deliver it."""
