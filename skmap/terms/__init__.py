"""Private: a folder for each kind of global term, with all that is special to that kind."""
