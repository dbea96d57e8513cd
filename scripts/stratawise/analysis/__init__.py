"""From a plan and a table of its sites' results to a round's estimates. It reads no file."""
