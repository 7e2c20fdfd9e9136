"""From a study to loops: the options of a design and its order of work."""
