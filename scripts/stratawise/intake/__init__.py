"""A first config for the files in a folder, which are judged by what they hold."""
