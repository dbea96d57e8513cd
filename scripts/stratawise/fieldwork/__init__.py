"""From a plan to the field and back: the field pack, the results and their estimates."""
