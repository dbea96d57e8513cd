"""From a study's config and files to the methods, and back to results."""
